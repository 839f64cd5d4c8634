//! For any request target, either we refuse it or the upstream receives what we judged.

use std::cell::Cell;

use ems_testkit::Upstream;
use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::json;

use crate::public_gateway;

// The liberties that some real framework takes with a path, one bit each.
const DECODES_TWICE: u8 = 1;
const PARSES_AFTER_DECODING: u8 = 2;
const DROPS_PARAMETERS: u8 = 4;
const DROPS_EXTENSIONS: u8 = 8;
const KEEPS_ENCODED_SLASHES: u8 = 16;
const DROPS_RAW_PARAMETERS: u8 = 32;
const ENDS_AT_SEMICOLON: u8 = 64;
const ALL_HABITS: u8 = 127;

/// It stands for an encoded slash while the path is split.
const KEPT_SLASH: &str = "|";

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

fn before<'a>(text: &'a str, ends: &[char]) -> &'a str {
    text.split(ends).next().unwrap_or_default()
}

/// The segments that a framework with these habits finds in `target`, in upper case.
fn segments(target: &str, habits: u8) -> Vec<String> {
    let has = |habit: u8| habits & habit != 0;

    let mut path = before(target, &['?', '#']).to_owned();
    if has(ENDS_AT_SEMICOLON) {
        path = before(&path, &[';']).to_owned();
    }
    if has(DROPS_RAW_PARAMETERS) {
        let segments: Vec<_> = path.split('/').map(|raw| before(raw, &[';'])).collect();
        path = segments.join("/");
    }
    if has(KEEPS_ENCODED_SLASHES) {
        path = path.replace("%2F", KEPT_SLASH);
    }

    path = decode(&path);
    if has(DECODES_TWICE) {
        path = decode(&path);
    }
    if has(PARSES_AFTER_DECODING) {
        path = before(&path, &['?', '#', '\0']).replace('\\', "/");
    }

    let mut segments = Vec::new();
    for mut segment in path.split('/') {
        if has(DROPS_PARAMETERS) {
            segment = before(segment, &[';']).trim();
        }
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()),
            _ if has(DROPS_EXTENSIONS) => {
                let stem = segment.trim_end_matches(".json").trim_end_matches('.');
                segments.push(stem.to_uppercase());
            }
            _ => segments.push(segment.to_uppercase()),
        }
    }
    segments
}

/// The endpoint that a framework with these habits finds in `target`.
fn as_read_upstream(target: &str, habits: u8) -> String {
    match &segments(target, habits)[..] {
        [] => String::new(),
        [resource] => format!("{resource}.GET"),
        [resource, fixed] if resource == "ADMIN" && fixed == "PURGE" => "ADMIN.PURGE".to_owned(),
        [resource, fixed, ..] if resource == "ADMIN" && fixed == "X" => "ADMIN.FOLDER".to_owned(),
        [resource, _, fixed] if resource == "ADMIN" && fixed == "LIST" => "ADMIN.LIST".to_owned(),
        [resource, .., fixed] if resource == "ADMIN" && fixed == "7" => "ADMIN.SEVEN".to_owned(),
        [resource, ..] => format!("{resource}.GETITEM"),
    }
}

fn targets() -> impl Strategy<Value = String> {
    let resource = select(vec![
        "open",
        "admin",
        "admin",
        "admin",
        "ADMIN",
        "%61dmin",
        "adm%C4%B1n",
        "admin.json",
        "",
        "admin;",
        "%2561dmin",
    ]);
    let word = select(vec![
        "purge",
        "PURGE",
        "%70urge",
        "%2570urge",
        "list",
        "l%C4%B1st",
        "li%C5%BFt",
        "7",
        "x",
        "admin",
        "é",
        "..",
        "%2e%2e",
        "%252e.",
        ".",
        "",
    ]);
    let tail = select(vec![
        ".json",
        ".",
        "%20",
        "+",
        ";a",
        "%3Ba",
        "%2F",
        "%252F..",
        "%5C..",
        "\\",
        "%00",
        "%3F",
        "%23",
        "%253F",
        "#",
        "%",
        "%09",
        "%2Flist",
        "%252Fpurge",
        "\\7",
        "%5Cx",
        ";a%2F7",
        "%2F7;a",
    ]);
    let end = select(vec!["", "", "/", "?/open", "?a=../b"]);

    let segment = (word, prop::option::weighted(0.4, tail))
        .prop_map(|(word, tail)| format!("/{word}{}", tail.unwrap_or("")));
    let below = prop::collection::vec(segment, 0..3);
    (resource, below, end)
        .prop_map(|(resource, below, end)| format!("/{resource}{}{end}", below.concat()))
}

#[test]
fn the_upstream_receives_the_endpoint_that_was_judged() {
    let upstream = Upstream::start(|exchange| {
        let endpoint = exchange.header("x-ems-endpoint").unwrap_or_default();
        let seen = json!([exchange.target, endpoint.to_uppercase()]);
        exchange.reply(200, &seen)
    });
    let (_site, server) = public_gateway(
        &upstream,
        "[resources.Admin.endpoints]
         Purge = 'GET purge'
         List = 'GET {id}/list'
         Folder = '* x/{**}'
         Seven = 'GET {**}/7'",
    );
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 3000,
        failure_persistence: None,
        ..ProptestConfig::default()
    };

    let forwarded = Cell::new(0);
    let with_separator = Cell::new(0);
    let check = |target: String| {
        let reply = server.raw(&format!("GET {target}"), "");

        let is_from_upstream = reply.starts_with("HTTP/1.1 200") && reply.ends_with(']');
        if !is_from_upstream {
            // 404 is a name that no resource can have, and the other 200 is `GET /`.
            let is_refused = ["400", "404"].contains(&&reply[9..12]);
            prop_assert!(is_refused || reply.contains("\"version\""), "{}", reply);
            return Ok(());
        }
        forwarded.set(forwarded.get() + 1);
        if target.contains([';', '\\']) || target.contains("%2F") {
            with_separator.set(with_separator.get() + 1);
        }

        let (_, body) = reply.split_once("\r\n\r\n").unwrap();
        let (received, judged): (String, String) = serde_json::from_str(body).unwrap();
        prop_assert_eq!(&received, &target);
        for habits in 0..=ALL_HABITS {
            let read = as_read_upstream(&received, habits);
            prop_assert_eq!(&read, &judged, "habits {:07b}", habits);
        }
        Ok(())
    };
    TestRunner::new(config).run(&targets(), check).unwrap();

    assert!(forwarded.get() > 300);
    assert!(with_separator.get() > 30, "{with_separator:?}");
    assert_eq!(upstream.requests().len(), forwarded.get());
}
