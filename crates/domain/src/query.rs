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
    // A client that keeps its numbers as floats sends 5.0.
    let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
    let is_whole = !fraction.is_empty() && fraction.bytes().all(|byte| byte == b'0');

    // `parse` alone would take a sign.
    let is_digits = whole.bytes().all(|byte| byte.is_ascii_digit());
    if is_whole
        && is_digits
        && let Ok(count) = whole.parse()
    {
        return Ok(count);
    }

    Err(Invalid(format!(
        "\"{parameter}\" must be a count, not {}",
        quoted(text)
    )))
}

fn parse_column(record: Record, text: &str) -> Result<Column, Invalid> {
    let refuse = |cause| Err(Invalid(format!("{} {cause}", quoted(text))));
    let folded = fold(text);

    let letters: String = folded.chars().filter(|c| c.is_alphanumeric()).collect();
    if SECRETS.contains(&letters.as_str()) {
        return refuse("cannot be queried: it names a secret");
    }
    if text.is_empty() || text.contains('\0') {
        return refuse("is not the name of a field");
    }
    if text.starts_with('$') {
        return refuse("is not a field, and operators go inside a field's condition");
    }

    match (record, &*folded) {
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
                for (symbol, value) in tests {
                    conditions.push(parse_condition(column.clone(), &symbol, value)?);
                }
            }
            value => conditions.push(parse_condition(column, "$eq", value)?),
        }
    }

    if conditions.len() > MAX_CONDITIONS {
        return Err(Invalid::new("\"where\" holds more than 32 conditions"));
    }
    Ok(conditions)
}

fn parse_condition(column: Column, symbol: &str, value: Value) -> Result<Condition, Invalid> {
    let operator = parse_operator(symbol)?;

    match operator {
        Operator::Like | Operator::NotLike => check_pattern(symbol, &value)?,
        Operator::In => check_times(&column, in_values(&value)?)?,
        _ => check_times(&column, std::slice::from_ref(&value))?,
    }

    Ok(Condition {
        column,
        operator,
        value,
    })
}

fn parse_operator(symbol: &str) -> Result<Operator, Invalid> {
    match symbol {
        "$eq" => Ok(Operator::Equal),
        "$neq" => Ok(Operator::NotEqual),
        "$lt" => Ok(Operator::Less),
        "$lte" => Ok(Operator::LessOrEqual),
        "$gt" => Ok(Operator::Greater),
        "$gte" => Ok(Operator::GreaterOrEqual),
        "$like" => Ok(Operator::Like),
        "$nlike" => Ok(Operator::NotLike),
        "$in" => Ok(Operator::In),
        _ => Err(Invalid(format!(
            "{} is not an operator; use $eq, $neq, $lt, $lte, $gt, $gte, $like, $nlike or $in",
            quoted(symbol)
        ))),
    }
}

fn in_values(value: &Value) -> Result<&[Value], Invalid> {
    match value {
        Value::Array(values) if values.len() <= MAX_IN_VALUES => Ok(values),
        _ => Err(Invalid::new("$in takes an array of up to 1,000 values")),
    }
}

fn check_pattern(symbol: &str, value: &Value) -> Result<(), Invalid> {
    if let Some(pattern) = value.as_str()
        && pattern.chars().count() <= MAX_PATTERN_CHARACTERS
        && pattern.matches('%').count() <= MAX_WILDCARDS
    {
        return Ok(());
    }

    Err(Invalid(format!(
        "{symbol} takes a string of up to 1,000 characters, with up to 16 wildcards"
    )))
}

/// A string that is compared with a column of times must be a time.
fn check_times(column: &Column, compared: &[Value]) -> Result<(), Invalid> {
    if !matches!(column, Column::Created | Column::Updated) {
        return Ok(());
    }

    for text in compared.iter().filter_map(Value::as_str) {
        if parse_time(text).is_none() {
            return Err(Invalid(format!(
                "{} is not a time like 2018-05-04T09:05:54.000Z",
                quoted(text)
            )));
        }
    }
    Ok(())
}

fn parse_order(record: Record, text: &str) -> Result<Vec<Sort>, Invalid> {
    if text.split(',').count() > MAX_SORTS {
        return Err(Invalid::new("\"order\" holds more than 8 fields"));
    }

    text.split(',')
        .map(|term| parse_sort(record, term.trim()))
        .collect()
}

/// Reads `age`, `-age`, `age asc` or `age desc`.
fn parse_sort(record: Record, term: &str) -> Result<Sort, Invalid> {
    let (field, descending) = split_direction(term);
    let column = parse_column(record, field.trim())?;

    Ok(Sort { column, descending })
}

/// The field, and whether it is sorted in descending order.
fn split_direction(term: &str) -> (&str, bool) {
    if let Some(field) = term.strip_prefix('-') {
        return (field, true);
    }

    match term.rsplit_once(' ') {
        Some((field, word)) if word.eq_ignore_ascii_case("asc") => (field, false),
        Some((field, word)) if word.eq_ignore_ascii_case("desc") => (field, true),
        _ => (term, false),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn every_way_of_writing_an_order_is_read() {
        let query = "order=username,-age,_id+desc,home%20town%20ASC";

        let list = ListQuery::parse(Record::User, query).unwrap();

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
    fn secrets_cannot_be_queried() {
        for query in [
            r#"where={"password":"x"}"#,
            r#"where={"Password_Hash":{"$like":"$2%25"}}"#,
            "order=-sessionToken",
        ] {
            assert!(ListQuery::parse(Record::User, query).is_err(), "{query}");
        }
    }

    #[test]
    fn nonsense_is_refused() {
        for query in [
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
            "limit=1.",
            "limit=.0",
            "limit=1.0.0",
            "limit=",
            "limit=99999999999999999999",
            "limit=1&limit=2",
        ] {
            assert!(ListQuery::parse(Record::User, query).is_err(), "{query}");
        }
    }

    const ANY_QUERY: &str = concat!(
        r#"((where|order|skip|limit)="#,
        r#"(\{"(a|_id|_meta\.created)":(\{"\$(in|like|lt)":)?)?"#,
        r#"(\PC{0,6}|%00|%ff|"x"|\[1\]|-| desc)"#,
        r#"\}{0,2}&?){0,3}"#,
    );

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_query_is_read_or_refused_with_a_cause(query in ANY_QUERY) {
            match ListQuery::parse(Record::User, &query) {
                Ok(list) => {
                    prop_assert!(list.skip >= 0);
                    prop_assert!(list.limit.is_none_or(|limit| limit >= 0));
                }
                Err(Invalid(cause)) => prop_assert!(!cause.is_empty() && !cause.contains('\0')),
            }
        }
    }
}
