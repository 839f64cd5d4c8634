//! A query that is accepted names no secret, and holds nothing that PostgreSQL would refuse.
#![no_main]

use ems_domain::{Column, ListQuery, Operator, Record, fold};

libfuzzer_sys::fuzz_target!(|text: &str| {
    for query in [Record::User, Record::Group]
        .into_iter()
        .flat_map(|record| ListQuery::parse(record, text))
    {
        assert!(query.skip >= 0 && query.limit.is_none_or(|limit| limit >= 0));
        for condition in &query.conditions {
            assert!(
                condition
                    .value
                    .as_str()
                    .is_none_or(|text| !text.contains('\0'))
            );
            match condition.operator {
                Operator::In => assert!(condition.value.is_array()),
                Operator::Like | Operator::NotLike => assert!(condition.value.is_string()),
                _ => {}
            }
        }
        let sorted = query.order.iter().map(|sort| &sort.column);
        for column in query
            .conditions
            .iter()
            .map(|condition| &condition.column)
            .chain(sorted)
        {
            if let Column::Custom(name) = column {
                assert!(!name.contains('\0') && fold(name) != "password");
            }
        }
    }
});
