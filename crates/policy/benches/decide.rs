//! One decision, among few rules and among many.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use ems_domain::Name;
use ems_policy::{
    Caller, Facts, PlacedRule, Policy, PolicySettings, Route, Rule, RuleKey, stranger_in,
};

/// How many of the resources the requests are spread over.
const RESOURCES_ASKED: usize = 10;

fn policy_with(rule_count: usize) -> Policy {
    let mut rules = Vec::new();
    for number in 0..rule_count {
        let key = RuleKey::stored(&format!("Resource{number}"));
        let rule = Rule {
            groups: vec![format!("group{number}"), "staff".to_owned()],
            ..Rule::default()
        };
        rules.push(PlacedRule::stored(key, rule));
    }

    Policy::new(PolicySettings::default(), rules)
}

fn decide(criterion: &mut Criterion) {
    for rule_count in [10, 10_000] {
        let policy = policy_with(rule_count);
        let user = stranger_in(["everyone", "sales", "staff"].map(Name::stored).to_vec());

        let mut endpoints = Vec::new();
        for number in (0..rule_count).step_by(rule_count / RESOURCES_ASKED) {
            endpoints.extend(policy.endpoints_of(&format!("Resource{number}")));
        }
        let routes: Vec<_> = endpoints.iter().map(Route::to).collect();
        let mut routes = routes.iter().cycle();

        let decide = |route| policy.decide(black_box(route), Caller::user(&user), Facts::default());
        criterion.bench_function(&format!("decide among {rule_count} rules"), |bencher| {
            bencher.iter(|| routes.next().map(decide));
        });
    }
}

criterion_group!(benches, decide);
criterion_main!(benches);
