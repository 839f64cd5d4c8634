//! The `where`, `order`, `skip` and `limit` of a list request.

use serde_json::Value;

use crate::{Invalid, Record, fold, parse_object, parse_time, quoted};

const MAX_CONDITIONS: usize = 32;
const MAX_SORTS: usize = 8;
const MAX_IN_VALUES: usize = 1_000;
const MAX_WILDCARDS: usize = 16;
/// Matching can take the length of the pattern times that of the text.
const MAX_PATTERN_CHARACTERS: usize = 1_000;
const SECRETS: [&str; 7] = [
    "password",
    "currentpassword",
    "passwordhash",
    "hash",
    "token",
    "sessiontoken",
    "tokenhash",
];

#[derive(Debug, Clone, Default, PartialEq)]
pub struct ListQuery {
    pub conditions: Vec<Condition>,
    pub order: Vec<Sort>,
    pub skip: i64,
    pub limit: Option<i64>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Condition {
    pub column: Column,
    pub operator: Operator,
    /// An array for [`Operator::In`], a string for the two kinds of like.
    pub value: Value,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sort {
    pub column: Column,
    pub descending: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Column {
    Name,
    Id,
    Created,
    Updated,
    Creator,
    Custom(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Like,
    NotLike,
    In,
}

impl ListQuery {
    /// Reads a URL's query string. Parameters other than the four are left alone.
    pub fn parse(record: Record, query: &str) -> Result<Self, Invalid> {
        let mut list = Self::default();
        let mut seen = Vec::new();
        for (parameter, value) in form_urlencoded::parse(query.as_bytes()) {
            let parameter = parameter.to_ascii_lowercase();
            match parameter.as_str() {
                "where" | "order" if value.trim().is_empty() => continue,
                "where" => list.conditions = parse_where(record, &value)?,
                "order" => list.order = parse_order(record, &value)?,
                "skip" => list.skip = parse_count("skip", &value)?,
                "limit" => list.limit = Some(parse_count("limit", &value)?),
                _ => continue,
            }
            if seen.contains(&parameter) {
                return Err(Invalid(format!("\"{parameter}\" is given twice")));
            }
            seen.push(parameter);
        }
        Ok(list)
    }
}

fn parse_count(parameter: &str, text: &str) -> Result<i64, Invalid> {
    let count = text
        .bytes()
        .all(|byte| byte.is_ascii_digit())
        .then(|| text.parse().ok())
        .flatten();
    count.ok_or_else(|| {
        Invalid(format!(
            "\"{parameter}\" must be a count, not {}",
            quoted(text)
        ))
    })
}

fn parse_column(record: Record, text: &str) -> Result<Column, Invalid> {
    let folded = fold(text);
    let letters: String = folded.chars().filter(|c| c.is_alphanumeric()).collect();
    let refuse = |cause| Err(Invalid(format!("{} {cause}", quoted(text))));
    match (record, &*folded) {
        _ if SECRETS.contains(&letters.as_str()) => refuse("cannot be queried: it names a secret"),
        _ if text.is_empty() || text.contains('\0') => refuse("is not the name of a field"),
        _ if text.starts_with('$') => {
            refuse("is not a field, and operators go inside a field's condition")
        }
        (Record::User, "username") | (Record::Group, "groupname" | "name") => Ok(Column::Name),
        (Record::User, "_id") => Ok(Column::Id),
        (_, "_meta.created") => Ok(Column::Created),
        (_, "_meta.updated") => Ok(Column::Updated),
        (_, "_meta.creator") => Ok(Column::Creator),
        (Record::Group, "_id" | "users") | (_, "groups" | "disabled") => {
            refuse("cannot be queried")
        }
        (_, key) if key == "_meta" || key.starts_with("_meta.") => {
            refuse("cannot be queried: use _meta.created, _meta.updated or _meta.creator")
        }
        _ => Ok(Column::Custom(text.to_owned())),
    }
}

fn parse_where(record: Record, text: &str) -> Result<Vec<Condition>, Invalid> {
    let mut conditions = Vec::new();
    for (field, test) in parse_object("\"where\"", text.as_bytes())? {
        let column = parse_column(record, &field)?;
        match test.to_value() {
            Value::Object(tests) if tests.keys().any(|key| key.starts_with('$')) => {
                for (operator, value) in tests {
                    conditions.push(condition(column.clone(), &operator, value)?);
                }
            }
            value => conditions.push(condition(column, "$eq", value)?),
        }
    }
    match conditions.len() > MAX_CONDITIONS {
        true => Err(Invalid::new("\"where\" holds more than 32 conditions")),
        false => Ok(conditions),
    }
}

fn condition(column: Column, symbol: &str, value: Value) -> Result<Condition, Invalid> {
    let operator = match symbol {
        "$eq" => Operator::Equal,
        "$neq" => Operator::NotEqual,
        "$lt" => Operator::Less,
        "$lte" => Operator::LessOrEqual,
        "$gt" => Operator::Greater,
        "$gte" => Operator::GreaterOrEqual,
        "$like" => Operator::Like,
        "$nlike" => Operator::NotLike,
        "$in" => Operator::In,
        _ => {
            let known = "$eq, $neq, $lt, $lte, $gt, $gte, $like, $nlike or $in";
            return Err(Invalid(format!(
                "{} is not an operator; use {known}",
                quoted(symbol)
            )));
        }
    };
    let compared: &[Value] = match (operator, &value) {
        (Operator::In, Value::Array(values)) if values.len() <= MAX_IN_VALUES => values,
        (Operator::In, _) => return Err(Invalid::new("$in takes an array of up to 1,000 values")),
        (Operator::Like | Operator::NotLike, pattern) => match pattern.as_str() {
            Some(pattern) if is_modest(pattern) => &[],
            _ => {
                return Err(Invalid(format!(
                    "{symbol} takes a string of up to 1,000 characters, with up to 16 wildcards"
                )));
            }
        },
        (_, value) => std::slice::from_ref(value),
    };
    if matches!(column, Column::Created | Column::Updated)
        && let Some(text) = compared
            .iter()
            .filter_map(Value::as_str)
            .find(|text| parse_time(text).is_none())
    {
        return Err(Invalid(format!(
            "{} is not a time like 2018-05-04T09:05:54.000Z",
            quoted(text)
        )));
    }
    Ok(Condition {
        column,
        operator,
        value,
    })
}

fn is_modest(pattern: &str) -> bool {
    pattern.chars().count() <= MAX_PATTERN_CHARACTERS
        && pattern.matches('%').count() <= MAX_WILDCARDS
}

fn parse_order(record: Record, text: &str) -> Result<Vec<Sort>, Invalid> {
    if text.split(',').count() > MAX_SORTS {
        return Err(Invalid::new("\"order\" holds more than 8 fields"));
    }
    text.split(',')
        .map(|term| parse_sort(record, term.trim()))
        .collect()
}

fn parse_sort(record: Record, term: &str) -> Result<Sort, Invalid> {
    let (field, descending) = match (term.rsplit_once(' '), term.strip_prefix('-')) {
        (Some((field, word)), None) if word.eq_ignore_ascii_case("asc") => (field, false),
        (Some((field, word)), None) if word.eq_ignore_ascii_case("desc") => (field, true),
        (_, Some(field)) => (field, true),
        _ => (term, false),
    };
    Ok(Sort {
        column: parse_column(record, field.trim())?,
        descending,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn every_way_of_writing_an_order_is_read() {
        let list = ListQuery::parse(
            Record::User,
            "order=username,-age,_id+desc,home%20town%20ASC",
        )
        .unwrap();
        let sorts: Vec<_> = list
            .order
            .into_iter()
            .map(|sort| (sort.column, sort.descending))
            .collect();
        let custom = |name: &str| Column::Custom(name.to_owned());
        assert_eq!(
            sorts,
            [
                (Column::Name, false),
                (custom("age"), true),
                (Column::Id, true),
                (custom("home town"), false)
            ]
        );
    }

    #[test]
    fn secrets_and_nonsense_are_refused() {
        for query in [
            r#"where={"password":"x"}"#,
            r#"where={"Password_Hash":{"$like":"$2%25"}}"#,
            "order=-sessionToken",
            r#"where={"a":{"$regex":"x"}}"#,
            r#"where={"$or":[]}"#,
            r#"where={"a":{"$in":1}}"#,
            r#"where={"a":"\u0000"}"#,
            r#"where={"a":1e99999}"#,
            r#"where={"_meta.created":"soon"}"#,
            "where=[]",
            "order=a%00",
            "order=a,,b",
            "skip=-1",
            "limit=1.5",
            "limit=",
            "limit=99999999999999999999",
            "limit=1&limit=2",
        ] {
            assert!(ListQuery::parse(Record::User, query).is_err(), "{query}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_query_is_read_or_refused_with_a_cause(
            query in r#"((where|order|skip|limit)=(\{"(a|_id|_meta\.created)":(\{"\$(in|like|lt)":)?)?(\PC{0,6}|%00|%ff|"x"|\[1\]|-| desc)\}{0,2}&?){0,3}"#
        ) {
            match ListQuery::parse(Record::User, &query) {
                Ok(list) => prop_assert!(list.skip >= 0 && list.limit.is_none_or(|limit| limit >= 0)),
                Err(Invalid(cause)) => prop_assert!(!cause.is_empty() && !cause.contains('\0')),
            }
        }
    }
}
