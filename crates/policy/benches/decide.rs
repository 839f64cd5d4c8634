//! One decision, among few rules and among many.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use ems_domain::Name;
use ems_policy::{
    Caller, Facts, PlacedRule, Policy, PolicySettings, Route, Rule, RuleKey, stranger_in,
};

fn decide(criterion: &mut Criterion) {
    for count in [10, 10_000] {
        let rule = |number| {
            let groups = vec![format!("group{number}"), "staff".to_owned()];
            PlacedRule::stored(
                RuleKey::stored(&format!("Resource{number}")),
                Rule {
                    groups,
                    ..Rule::default()
                },
            )
        };
        let policy = Policy::new(
            PolicySettings::default(),
            (0..count).map(rule).collect::<Vec<_>>(),
        );
        let user = stranger_in(["everyone", "sales", "staff"].map(Name::stored).to_vec());
        let endpoints: Vec<_> = (0..10)
            .flat_map(|number| policy.endpoints_of(&format!("Resource{}", number * count / 10)))
            .collect();
        let routes: Vec<_> = endpoints.iter().map(Route::to).collect();
        let mut routes = routes.iter().cycle();
        criterion.bench_function(&format!("decide among {count} rules"), |bencher| {
            bencher.iter(|| {
                routes.next().map(|route| {
                    policy.decide(black_box(route), Caller::user(&user), Facts::default())
                })
            });
        });
    }
}

criterion_group!(benches, decide);
criterion_main!(benches);
