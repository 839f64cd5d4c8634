//! A list query as SQL. Every name and value from the client is a bound parameter.

use diesel::QueryableByName;
use diesel::pg::Pg;
use diesel::sql_types::{BigInt, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{
    Column, Condition, GroupId, ListQuery, Operator, Record, Sort, TenantId, UserId, fold,
    parse_time,
};
use serde_json::Value;

use crate::Result;
use crate::db::memberships::IS_CURRENT;
use crate::db::pool::Tx;

/// For `to_char`: a time as the protocol shows it.
const TIME_FORMAT: &str = r#"'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'"#;

pub(in crate::directory) fn table(record: Record) -> &'static str {
    match record {
        Record::User => "ems.users",
        Record::Group => "ems.groups",
    }
}

#[derive(Default)]
pub(super) struct Statement {
    text: String,
    parameters: Vec<String>,
}

impl Statement {
    /// Selects the positions of up to `limit` matching records, among those past `after`.
    pub(super) fn select(
        record: Record,
        tenant: TenantId,
        member_of: Option<GroupId>,
        after: i64,
        query: &ListQuery,
        limit: i64,
    ) -> Self {
        let mut statement = Self::default();
        let filter = statement.filter(tenant, member_of, after, &query.conditions);
        let order = statement.order(&query.order);

        let table = table(record);
        let skip = query.skip;
        statement.text = format!(
            "SELECT position FROM {table} WHERE {filter} \
             ORDER BY {order} OFFSET {skip} LIMIT {limit}"
        );
        statement
    }

    pub(super) async fn positions(&self, tx: &mut Tx) -> Result<Vec<i64>> {
        #[derive(QueryableByName)]
        struct Row {
            #[diesel(sql_type = BigInt)]
            position: i64,
        }

        let mut query = diesel::sql_query(&self.text).into_boxed::<Pg>();
        for parameter in &self.parameters {
            query = query.bind::<Text, _>(parameter);
        }

        let rows: Vec<Row> = query.load(tx.conn()).await?;
        Ok(rows.into_iter().map(|row| row.position).collect())
    }

    /// Adds a text parameter, and returns its placeholder.
    fn bind(&mut self, parameter: impl ToString) -> String {
        self.parameters.push(parameter.to_string());
        format!("${}", self.parameters.len())
    }

    fn filter(
        &mut self,
        tenant: TenantId,
        member_of: Option<GroupId>,
        after: i64,
        conditions: &[Condition],
    ) -> String {
        let tenant = self.bind(tenant);
        let mut tests = vec![format!("tenant_id = {tenant}::uuid AND position > {after}")];

        if let Some(group) = member_of {
            let group = self.bind(group);
            tests.push(format!(
                "id IN (SELECT user_id FROM ems.memberships \
                        WHERE group_id = {group}::uuid AND {IS_CURRENT})"
            ));
        }

        // Without the parentheses, an OR in a condition would escape the test of the tenant.
        for condition in conditions {
            tests.push(format!("({})", self.condition(condition)));
        }
        tests.join(" AND ")
    }

    fn condition(&mut self, condition: &Condition) -> String {
        let Condition {
            column,
            operator,
            value,
        } = condition;

        let symbol = match operator {
            Operator::Equal => "=",
            Operator::NotEqual => "<>",
            Operator::Less => "<",
            Operator::LessOrEqual => "<=",
            Operator::Greater => ">",
            Operator::GreaterOrEqual => ">=",
            Operator::Like => return self.like(column, "LIKE", value),
            Operator::NotLike => return self.like(column, "NOT LIKE", value),
            Operator::In => return self.is_among(column, value),
        };
        if value.is_null() {
            return self.null_test(column, *operator);
        }

        match column {
            Column::Custom(field) => self.compare_custom(field, symbol, value),
            _ => self.compare_builtin(column, symbol, value),
        }
    }

    fn compare_builtin(&mut self, column: &Column, symbol: &str, value: &Value) -> String {
        let Some(text) = comparable(column, value) else {
            return "false".to_owned();
        };

        let value = self.bind(text);
        format!(
            "{} {symbol} {value}::{}",
            sql_name(column),
            sql_type(column)
        )
    }

    /// A field matches only a value of its own JSON type.
    fn compare_custom(&mut self, field: &str, symbol: &str, value: &Value) -> String {
        let field = self.bind(field);

        if let Value::String(text) = value {
            let text = self.bind(text);
            return format!(
                "jsonb_typeof(fields->{field}) = 'string' \
                 AND (fields->>{field}) COLLATE \"C\" {symbol} {text}"
            );
        }

        let value = self.bind(value);
        format!(
            "jsonb_typeof(fields->{field}) = jsonb_typeof({value}::jsonb) \
             AND fields->{field} {symbol} {value}::jsonb"
        )
    }

    /// `null` stands for a field that is not there.
    fn null_test(&mut self, column: &Column, operator: Operator) -> String {
        match operator {
            Operator::Equal => format!("{} IS NULL", self.expression(column)),
            Operator::NotEqual => format!("{} IS NOT NULL", self.expression(column)),
            _ => "false".to_owned(),
        }
    }

    fn is_among(&mut self, column: &Column, list: &Value) -> String {
        let values = list.as_array().map(Vec::as_slice).unwrap_or_default();

        let listed = if let Column::Custom(_) = column {
            let values = self.bind(Value::from(values));
            format!("SELECT jsonb_array_elements({values}::jsonb)")
        } else {
            let texts: Value = values
                .iter()
                .filter_map(|value| comparable(column, value))
                .collect();
            let texts = self.bind(texts);
            let sql_type = sql_type(column);
            format!("SELECT jsonb_array_elements_text({texts}::jsonb)::{sql_type}")
        };

        let expression = self.expression(column);
        let lists_null = values.contains(&Value::Null);
        format!("{expression} IN ({listed}) OR ({expression} IS NULL AND {lists_null})")
    }

    fn like(&mut self, column: &Column, symbol: &str, pattern: &Value) -> String {
        let name = sql_name(column);
        let text = match column {
            Column::Name => name.to_owned(),
            Column::Id | Column::Creator => format!("{name}::text"),
            Column::Created | Column::Updated => {
                format!("to_char({name} AT TIME ZONE 'UTC', {TIME_FORMAT})")
            }
            Column::Custom(field) => {
                let field = self.bind(field);
                format!("jsonb_typeof(fields->{field}) = 'string' AND fields->>{field}")
            }
        };

        let pattern = pattern.as_str().unwrap_or_default();
        let pattern = match column {
            Column::Name | Column::Id | Column::Creator => fold(pattern),
            Column::Created | Column::Updated | Column::Custom(_) => pattern.into(),
        };

        // Only % is a wildcard.
        let escaped = pattern.replace('\\', "\\\\").replace('_', "\\_");
        format!("{text} {symbol} {}", self.bind(escaped))
    }

    fn order(&mut self, sorts: &[Sort]) -> String {
        let mut terms: Vec<_> = sorts.iter().map(|sort| self.sort(sort)).collect();

        // Names and ids are unique, and their indexes serve an order only if nothing follows them.
        let is_unique = |sort: &Sort| matches!(sort.column, Column::Name | Column::Id);
        if !sorts.iter().any(is_unique) {
            terms.push("position".to_owned());
        }
        terms.join(", ")
    }

    fn sort(&mut self, sort: &Sort) -> String {
        let direction = if sort.descending { "DESC" } else { "ASC" };
        let value = self.expression(&sort.column);

        match sort.column {
            // Strings go by code point, as they compare in `where`; jsonb alone would use the
            // database's locale.
            Column::Custom(_) => format!(
                "jsonb_typeof({value}) {direction} NULLS LAST, \
                 (CASE jsonb_typeof({value}) WHEN 'string' THEN {value} #>> '{{}}' END) \
                 COLLATE \"C\" {direction}, {value} {direction}"
            ),
            Column::Updated => format!("{value} {direction} NULLS LAST"),
            _ => format!("{value} {direction}"),
        }
    }

    fn expression(&mut self, column: &Column) -> String {
        match column {
            Column::Custom(field) => format!("(fields->{})", self.bind(field)),
            _ => sql_name(column).to_owned(),
        }
    }
}

fn sql_name(column: &Column) -> &'static str {
    match column {
        Column::Name => "name_key",
        Column::Id => "id",
        Column::Creator => "creator",
        Column::Created => "created",
        Column::Updated => "updated",
        Column::Custom(_) => "fields",
    }
}

fn sql_type(column: &Column) -> &'static str {
    match column {
        Column::Name => "text",
        Column::Id | Column::Creator => "uuid",
        Column::Created | Column::Updated => "timestamptz",
        Column::Custom(_) => "jsonb",
    }
}

/// The value as text that casts to the built-in column's type, or `None` if it is of another type.
fn comparable(column: &Column, value: &Value) -> Option<String> {
    let text = value.as_str()?;
    match column {
        Column::Id | Column::Creator => UserId::parse(text).map(|id| id.to_string()),
        Column::Created | Column::Updated => parse_time(text).map(|time| time.to_rfc3339()),
        Column::Name | Column::Custom(_) => Some(fold(text).into_owned()),
    }
}
