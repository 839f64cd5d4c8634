//! A rule's clean spelling reads as the same rule with no slip, and an error points into the
//! text.
#![no_main]

use ems_policy::{ParsedRule, Rule};

libfuzzer_sys::fuzz_target!(|text: &str| {
    match Rule::parse(text) {
        Ok(ParsedRule { rule, .. }) => {
            let read_again = Rule::parse(&rule.to_string());
            let slips = Vec::new();
            assert_eq!(read_again, Ok(ParsedRule { rule, slips }));
        }
        Err(error) => assert!(error.offset <= text.chars().count()),
    }
});
