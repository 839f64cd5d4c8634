//! A query that is accepted names no secret, and holds nothing that PostgreSQL would refuse.
#![no_main]

use ems_domain::{Column, ListQuery, Operator, Record, fold};

libfuzzer_sys::fuzz_target!(|text: &str| {
    for record in [Record::User, Record::Group] {
        if let Ok(query) = ListQuery::parse(record, text) {
            check_query(&query);
        }
    }
});

fn check_query(query: &ListQuery) {
    assert!(query.skip >= 0);
    if let Some(limit) = query.limit {
        assert!(limit >= 0);
    }

    for condition in &query.conditions {
        check_column(&condition.column);

        if let Some(text) = condition.value.as_str() {
            assert!(!text.contains('\0'));
        }
        match condition.operator {
            Operator::In => assert!(condition.value.is_array()),
            Operator::Like | Operator::NotLike => assert!(condition.value.is_string()),
            _ => {}
        }
    }

    for sort in &query.order {
        check_column(&sort.column);
    }
}

fn check_column(column: &Column) {
    if let Column::Custom(name) = column {
        assert!(!name.contains('\0'));
        assert_ne!(fold(name), "password");
    }
}
