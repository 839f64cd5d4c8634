//! For any request target, either we refuse it or the upstream receives what we judged.

use std::cell::Cell;

use ems_testkit::Upstream;
use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::public_gateway;

/// The endpoint that a framework finds in `target`. Each bit of `habits` is a liberty that some real one takes.
fn as_read_upstream(target: &str, habits: u8) -> String {
    let has = |bit: u8| habits & 1 << bit != 0;
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let mut path = decode(target.split(['?', '#']).next().unwrap_or_default());
    if has(0) {
        path = decode(&path);
    }
    if has(1) {
        path = path
            .split(['?', '#', '\0'])
            .next()
            .unwrap_or_default()
            .replace('\\', "/");
    }
    let mut segments = Vec::new();
    for mut segment in path.split('/') {
        if has(2) {
            segment = segment.split(';').next().unwrap_or_default().trim();
        }
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()),
            _ if has(3) => segments.push(
                segment
                    .trim_end_matches(".json")
                    .trim_end_matches('.')
                    .to_uppercase(),
            ),
            _ => segments.push(segment.to_uppercase()),
        }
    }
    match &segments[..] {
        [] => String::new(),
        [resource] => format!("{resource}.GET"),
        [resource, fixed] if resource == "ADMIN" && fixed == "PURGE" => "ADMIN.PURGE".to_owned(),
        [resource, _, fixed] if resource == "ADMIN" && fixed == "LIST" => "ADMIN.LIST".to_owned(),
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
        ".json", ".", "%20", "+", ";a", "%3Ba", "%2F", "%252F..", "%5C..", "\\", "%00", "%3F",
        "%23", "%253F", "#", "%", "%09",
    ]);
    let segment = (word, prop::option::weighted(0.25, tail))
        .prop_map(|(word, tail)| format!("/{word}{}", tail.unwrap_or("")));
    let end = select(vec!["", "", "/", "?/open", "?a=../b"]);
    (resource, prop::collection::vec(segment, 0..3), end)
        .prop_map(|(resource, below, end)| format!("/{resource}{}{end}", below.concat()))
}

#[test]
fn the_upstream_receives_the_endpoint_that_was_judged() {
    let upstream = Upstream::start(|exchange| {
        let endpoint = exchange
            .header("x-ems-endpoint")
            .unwrap_or_default()
            .to_uppercase();
        exchange.reply(200, &serde_json::json!([exchange.target, endpoint]))
    });
    let (_site, server) = public_gateway(
        &upstream,
        "resources.Admin.endpoints = { Purge = 'GET purge', List = 'GET {id}/list' }",
    );
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 1500,
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let forwarded = Cell::new(0);
    let check = |target: String| {
        let reply = server.raw(&format!("GET {target}"), "");
        if reply.starts_with("HTTP/1.1 200") && reply.ends_with(']') {
            let (received, judged): (String, String) =
                serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
            forwarded.set(forwarded.get() + 1);
            prop_assert_eq!(&received, &target);
            for habits in 0..16 {
                prop_assert_eq!(
                    &as_read_upstream(&received, habits),
                    &judged,
                    "habits {:04b}",
                    habits
                );
            }
        } else {
            // 404 is a name that no resource can have, and the other 200 is `GET /`.
            prop_assert!(
                ["400", "404"].contains(&&reply[9..12]) || reply.contains("\"version\""),
                "{}",
                reply
            );
        }
        Ok(())
    };
    TestRunner::new(config).run(&targets(), check).unwrap();
    assert!(forwarded.get() > 300 && upstream.requests().len() == forwarded.get());
}
