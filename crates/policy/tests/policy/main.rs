#![expect(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod decision;
mod edit;
mod generate;
mod lint;
mod route;
mod rule_text;

use ems_domain::{Identity, Name, UserId};
use ems_policy::*;

fn key(text: &str) -> RuleKey {
    RuleKey::parse(text).unwrap()
}

fn rule(text: &str) -> Rule {
    Rule::parse(text).unwrap().rule
}

/// One `Key={...}` on each line.
fn rules(lines: &str, origin: &Origin) -> Vec<PlacedRule> {
    let placed = |(name, text)| PlacedRule {
        key: key(name),
        rule: rule(text),
        origin: origin.clone(),
    };
    lines
        .lines()
        .filter_map(|line| line.trim().split_once('='))
        .map(placed)
        .collect()
}

fn in_file(lines: &str) -> Vec<PlacedRule> {
    rules(
        lines,
        &Origin::File {
            path: "ems.toml".into(),
            line: 7,
        },
    )
}

fn stored(lines: &str) -> Vec<PlacedRule> {
    rules(lines, &Origin::Database)
}

fn settings() -> PolicySettings {
    let endpoints = [
        ("Purge", "POST purge"),
        ("GetOrders", "GET {id}/orders"),
        ("Export", "GET export.csv"),
    ];
    let endpoints = endpoints
        .map(|(name, request)| (name.to_owned(), Pattern::parse(request).unwrap()))
        .to_vec();
    let resources = vec![
        DeclaredResource {
            name: "Customers".into(),
            endpoints,
        },
        DeclaredResource {
            name: "Reports".into(),
            endpoints: Vec::new(),
        },
    ];
    PolicySettings {
        resources,
        ..PolicySettings::default()
    }
}

fn user(name: &str, groups: &[&str]) -> Identity {
    let groups = groups.iter().map(|group| Name::stored(group)).collect();
    Identity {
        id: UserId::random(),
        name: Name::stored(name),
        groups,
        signed_up: false,
    }
}

fn route<'p>(policy: &'p Policy, request: &str) -> Route<'p> {
    let (method, path) = request.split_once(' ').unwrap();
    match policy.route(method, path) {
        Ok(Target::Endpoint(route)) => route,
        other => panic!("{request}: {other:?}"),
    }
}
