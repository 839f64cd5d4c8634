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
use crate::db::pool::Tx;

pub(super) fn table(record: Record) -> &'static str {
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
    pub(super) fn select(
        record: Record,
        tenant: TenantId,
        member_of: Option<GroupId>,
        after: i64,
        query: &ListQuery,
        limit: i64,
    ) -> Self {
        let mut statement = Self::default();
        let mut tests = vec![format!(
            "tenant_id = {}::uuid AND position > {after}",
            statement.bind(tenant)
        )];
        if let Some(group) = member_of {
            tests.push(format!(
                "id IN (SELECT user_id FROM ems.memberships WHERE group_id = {}::uuid)",
                statement.bind(group)
            ));
        }
        tests.extend(
            query
                .conditions
                .iter()
                .map(|condition| format!("({})", statement.condition(condition))),
        );
        let mut order: Vec<_> = query
            .order
            .iter()
            .map(|sort| statement.sort(sort))
            .collect();
        // Names and ids are unique, and their indexes serve an order only if nothing follows them.
        if !query
            .order
            .iter()
            .any(|sort| matches!(sort.column, Column::Name | Column::Id))
        {
            order.push("position".to_owned());
        }
        statement.text = format!(
            "SELECT position FROM {} WHERE {} ORDER BY {} OFFSET {} LIMIT {limit}",
            table(record),
            tests.join(" AND "),
            order.join(", "),
            query.skip
        );
        statement
    }

    pub(super) async fn positions(&self, tx: &mut Tx) -> Result<Vec<i64>> {
        #[derive(QueryableByName)]
        struct Row {
            #[diesel(sql_type = BigInt)]
            position: i64,
        }

        let query = diesel::sql_query(&self.text).into_boxed::<Pg>();
        let query = self
            .parameters
            .iter()
            .fold(query, |query, parameter| query.bind::<Text, _>(parameter));
        Ok(query
            .load::<Row>(tx.conn())
            .await?
            .into_iter()
            .map(|row| row.position)
            .collect())
    }

    fn bind(&mut self, parameter: impl ToString) -> String {
        self.parameters.push(parameter.to_string());
        format!("${}", self.parameters.len())
    }

    fn condition(
        &mut self,
        Condition {
            column,
            operator,
            value,
        }: &Condition,
    ) -> String {
        let symbol = match operator {
            Operator::Equal => "=",
            Operator::NotEqual => "<>",
            Operator::Less => "<",
            Operator::LessOrEqual => "<=",
            Operator::Greater => ">",
            Operator::GreaterOrEqual => ">=",
            Operator::Like => return self.like(column, "LIKE", value.as_str().unwrap_or_default()),
            Operator::NotLike => {
                return self.like(column, "NOT LIKE", value.as_str().unwrap_or_default());
            }
            Operator::In => {
                return self.is_among(column, value.as_array().map_or(&[], Vec::as_slice));
            }
        };
        if value.is_null() {
            return self.null_test(column, *operator);
        }
        let Column::Custom(field) = column else {
            let (name, sql_type) = builtin(column);
            let test = |text| format!("{name} {symbol} {}::{sql_type}", self.bind(text));
            return comparable(column, value).map_or_else(|| "false".to_owned(), test);
        };
        let field = self.bind(field);
        match value {
            Value::String(text) => {
                format!(
                    "jsonb_typeof(fields->{field}) = 'string' AND (fields->>{field}) COLLATE \"C\" {symbol} {}",
                    self.bind(text)
                )
            }
            other => {
                let value = self.bind(other);
                format!(
                    "jsonb_typeof(fields->{field}) = jsonb_typeof({value}::jsonb) AND fields->{field} {symbol} {value}::jsonb"
                )
            }
        }
    }

    /// `null` stands for a field that is not there.
    fn null_test(&mut self, column: &Column, operator: Operator) -> String {
        match operator {
            Operator::Equal => format!("{} IS NULL", self.expression(column)),
            Operator::NotEqual => format!("{} IS NOT NULL", self.expression(column)),
            _ => "false".to_owned(),
        }
    }

    fn is_among(&mut self, column: &Column, values: &[Value]) -> String {
        let listed = match column {
            Column::Custom(_) => {
                format!(
                    "SELECT jsonb_array_elements({}::jsonb)",
                    self.bind(Value::from(values))
                )
            }
            _ => {
                let texts: Value = values
                    .iter()
                    .filter_map(|value| comparable(column, value))
                    .collect();
                format!(
                    "SELECT jsonb_array_elements_text({}::jsonb)::{}",
                    self.bind(texts),
                    builtin(column).1
                )
            }
        };
        let expression = self.expression(column);
        format!(
            "{expression} IN ({listed}) OR ({expression} IS NULL AND {})",
            values.contains(&Value::Null)
        )
    }

    fn like(&mut self, column: &Column, symbol: &str, pattern: &str) -> String {
        let (text, pattern) = match column {
            Column::Name => ("name_key".to_owned(), fold(pattern)),
            Column::Id | Column::Creator => (format!("{}::text", builtin(column).0), fold(pattern)),
            Column::Created | Column::Updated => {
                let format = r#"'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'"#;
                (
                    format!(
                        "to_char({} AT TIME ZONE 'UTC', {format})",
                        builtin(column).0
                    ),
                    pattern.into(),
                )
            }
            Column::Custom(field) => {
                let field = self.bind(field);
                (
                    format!("jsonb_typeof(fields->{field}) = 'string' AND fields->>{field}"),
                    pattern.into(),
                )
            }
        };
        // Only % is a wildcard.
        format!(
            "{text} {symbol} {}",
            self.bind(pattern.replace('\\', "\\\\").replace('_', "\\_"))
        )
    }

    fn sort(&mut self, sort: &Sort) -> String {
        let direction = if sort.descending { "DESC" } else { "ASC" };
        let value = self.expression(&sort.column);
        match sort.column {
            // Strings go by code point, as they compare in `where`; jsonb alone would use the database's locale.
            Column::Custom(_) => format!(
                "jsonb_typeof({value}) {direction} NULLS LAST, \
                 (CASE jsonb_typeof({value}) WHEN 'string' THEN {value} #>> '{{}}' END) COLLATE \"C\" {direction}, {value} {direction}"
            ),
            Column::Updated => format!("{value} {direction} NULLS LAST"),
            _ => format!("{value} {direction}"),
        }
    }

    fn expression(&mut self, column: &Column) -> String {
        match column {
            Column::Custom(field) => format!("(fields->{})", self.bind(field)),
            _ => builtin(column).0.to_owned(),
        }
    }
}

/// The column and its type.
fn builtin(column: &Column) -> (&'static str, &'static str) {
    match column {
        Column::Name => ("name_key", "text"),
        Column::Id => ("id", "uuid"),
        Column::Creator => ("creator", "uuid"),
        Column::Created => ("created", "timestamptz"),
        Column::Updated => ("updated", "timestamptz"),
        Column::Custom(_) => ("fields", "jsonb"),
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
