#![expect(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod app_keys;
mod decision;
mod edit;
mod generate;
mod lint;
mod pattern;
mod plain_decision;
mod route;
mod rule_text;
mod site;
mod token_scope;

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
    let mut rules = Vec::new();
    for line in lines.lines() {
        if let Some((name, text)) = line.trim().split_once('=') {
            rules.push(PlacedRule {
                key: key(name),
                rule: rule(text),
                origin: origin.clone(),
            });
        }
    }
    rules
}

fn in_file(lines: &str) -> Vec<PlacedRule> {
    let origin = Origin::File {
        path: "ems.toml".into(),
        line: 7,
    };
    rules(lines, &origin)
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
    let customers = DeclaredResource::new("Customers", endpoints).unwrap();
    let reports = DeclaredResource::new("Reports", []).unwrap();

    PolicySettings {
        resources: vec![customers, reports],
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
