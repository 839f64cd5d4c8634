//! A rule's clean spelling reads as the same rule with no slip, and an error points into the text.
#![no_main]

use ems_policy::{ParsedRule, Rule};

libfuzzer_sys::fuzz_target!(|text: &str| {
    match Rule::parse(text) {
        Ok(ParsedRule { rule, .. }) => {
            assert_eq!(
                Rule::parse(&rule.to_string()),
                Ok(ParsedRule {
                    rule,
                    slips: Vec::new()
                })
            )
        }
        Err(error) => assert!(error.offset <= text.chars().count()),
    }
});
