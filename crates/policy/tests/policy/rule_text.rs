use ems_policy::Rule;
use proptest::prelude::*;

use crate::generate::seeded;

#[test]
fn json_with_spaces_and_escapes_needs_no_warning() {
    let parsed = Rule::parse(" { \"groups\" : [ \"\\u0061dmin\" ] } ").unwrap();

    assert_eq!(parsed.warning(), None);
}

#[test]
fn slips_with_one_meaning_are_read_and_reported() {
    let clean = r#"{"groups":["admin"]}"#;

    for typed in [
        r#"{"groups", ["admin"]}"#,
        "{“groups”: [„admin“]}",
        "{‘groups’: [’admin’]}",
        "{'groups': ['admin']}",
        "{\"groups\":\u{a0}[\u{200b}\"admin\"]}",
        r#"{"groups": ["admin",],}"#,
        r#"{"Groups": ["admin"]}"#,
        r#"{"public": FALSE, "groups": ["admin"]}"#,
        r#"{"groups": ["admin"]} ; why"#,
        r#"{"groups": ["admin"]}# why"#,
        r#"{"groups": ["admin"]} // why"#,
    ] {
        let parsed = Rule::parse(typed).unwrap();
        assert_eq!(parsed.rule.to_string(), clean, "{typed}");
        assert!(parsed.warning().unwrap().ends_with(clean), "{typed}");
    }
}

#[test]
fn a_name_may_hold_a_quote_of_another_kind() {
    let parsed = Rule::parse("{\"users\":[\"O’Brien\", 'a\"b']}").unwrap();

    assert_eq!(parsed.rule.users, ["O’Brien", "a\"b"]);
}

#[test]
fn anything_else_is_an_error_at_its_place() {
    for (typed, offset, says) in [
        ("", 0, "empty"),
        ("true", 0, "braces"),
        (r#"{"group": ["a"]}"#, 1, "did you mean \"groups\""),
        (r#"{groups: ["a"]}"#, 1, "in quotes"),
        (r#"{"groups": "a"}"#, 11, "a list"),
        (r#"{"groups": [1]}"#, 12, "in quotes"),
        (r#"{"groups": [""]}"#, 12, "empty"),
        (r#"{"groups": ["é" "b"]}"#, 16, "comma"),
        (r#"{"groups": ["a"]"#, 16, "ends too early"),
        (r#"{"groups": ["DOM\ana"]}"#, 12, "backslash"),
        (r#"{"public": "true"}"#, 11, "true or false"),
        (r#"{"public": true, "Public": false}"#, 17, "twice"),
        (
            r#"{"public": false} {"public": true}"#,
            18,
            "after the closing brace",
        ),
    ] {
        let error = Rule::parse(typed).unwrap_err();
        assert_eq!(error.offset, offset, "{typed}: {error:?}");
        assert!(error.message.contains(says), "{typed}: {error:?}");
    }
}

fn entries(attribute: &'static str) -> impl Strategy<Value = Vec<String>> {
    let entry = r#"\*|[\PC"'\\“”\u{202e}]{1,12}|["'\\“”,\]};#\u{202e}a]{1,6}"#;
    let valid_entry = entry.prop_filter("a name", move |entry| {
        Rule::check_entry(attribute, entry).is_ok()
    });

    prop::collection::vec(valid_entry, 0..4)
}

/// Pieces of a rule and other characters, in any order.
const JUMBLE: &str = r#"\{?("users"|'public'|“groups”|[:,\[\]}"\\ ]|true|\PC){0,12}"#;

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn rule_text_round_trips(public: bool, users in entries("users"), groups in entries("groups")) {
        let rule = Rule { public, users, groups };
        let parsed = Rule::parse(&rule.to_string()).unwrap();

        prop_assert_eq!(parsed.rule, rule);
        prop_assert!(parsed.slips.is_empty(), "{:?}", parsed.slips);
    }

    #[test]
    fn an_error_points_into_the_text(text in JUMBLE) {
        if let Err(error) = Rule::parse(&text) {
            prop_assert!(error.offset <= text.chars().count());
        }
    }
}
