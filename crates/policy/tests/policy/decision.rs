use std::hint::black_box;

use ems_domain::{Identity, UserId};
use ems_policy::*;
use proptest::prelude::*;
use proptest::sample::select;

use crate::generate::{self, IDS};
use crate::{in_file, plain_decision, route, settings, stored, user};

/// A request, its endpoint, and the record that it names.
const REQUESTS: [(&str, &str, &str); 22] = [
    ("GET /users", "Users.GetUsers", ""),
    ("GET /users/fields", "Users.GetUserFields", ""),
    ("GET /users/{}", "Users.GetUser", "me"),
    ("GET /users/{}", "Users.GetUser", IDS[0]),
    ("GET /users/{}/groups", "Users.GetUserGroups", IDS[1]),
    ("POST /users", "Users.AddUser", ""),
    ("POST /users/signup", "Users.SignupUser", ""),
    ("POST /users/login", "Users.LoginUser", ""),
    ("POST /users/logout", "Users.LogoutUser", ""),
    ("PUT /users/{}", "Users.UpdateUser", IDS[0]),
    ("PUT /users/{}", "Users.UpdateUser", "me"),
    ("DELETE /users/{}", "Users.DeleteUser", IDS[0]),
    ("GET /groups/{}", "Groups.GetGroup", "admin"),
    ("POST /groups", "Groups.AddGroup", ""),
    ("PUT /groups/{}", "Groups.UpdateGroup", "STAFF"),
    ("DELETE /groups/{}", "Groups.DeleteGroup", "admin"),
    ("GET /version", "Version.GetVersion", ""),
    ("GET /api/apidoc.json", "API.GetAPIJSONFormat", ""),
    ("GET /customers/7", "Customers.GetItem", ""),
    ("POST /customers/purge", "Customers.Purge", ""),
    ("GET /reports", "Reports.Get", ""),
    ("DELETE /reports/7", "Reports.DeleteItem", ""),
];

/// Who asks, and what the body and the stored record tell.
#[derive(Debug)]
struct Situation {
    user: Option<Identity>,
    master: bool,
    facts: Facts,
}

impl Situation {
    fn caller(&self) -> Caller<'_> {
        Caller {
            token: None,
            master: self.master,
            user: self.user.as_ref(),
        }
    }
}

prop_compose! {
    fn situation()(
        user in prop::option::weighted(0.85, generate::identity()),
        master in prop::bool::weighted(0.1),
        creator in select(IDS.to_vec()),
        (password_only, keeps_name, changes_members) in any::<(bool, bool, bool)>(),
    ) -> Situation {
        let creator = UserId::parse(creator);
        let facts = Facts { creator, password_only, keeps_name, changes_members };
        Situation { user, master, facts }
    }
}

proptest! {
    #![proptest_config(generate::seeded(400))]

    #[test]
    fn the_decision_agrees_with_a_plain_second_implementation(
        policy in generate::policy(),
        situation in situation(),
    ) {
        let caller = situation.caller();

        for (request, key, subject) in REQUESTS {
            let route = route(&policy, &request.replace("{}", subject));
            prop_assert_eq!(route.endpoint.key.as_str(), key);

            let decision = policy.decide(&route, caller, situation.facts);
            let actual = (decision.is_allowed(), decision.reason().step());
            let expected = plain_decision::decide(&policy, key, subject, caller, situation.facts);
            prop_assert_eq!(actual, expected, "{} {}", request, subject);
        }
    }

    #[test]
    fn a_decision_allocates_nothing(policy in generate::policy(), situation in situation()) {
        for (request, _, subject) in REQUESTS {
            let route = route(&policy, &request.replace("{}", subject));

            let allocations = allocation_counter::measure(|| {
                let _ = black_box(policy.decide(&route, situation.caller(), situation.facts));
            });
            prop_assert_eq!(allocations.count_total, 0, "{} {}", request, subject);
        }
    }
}

fn admits(policy: &Policy, request: &str, user: &Identity) -> bool {
    let route = route(policy, request);
    let decision = policy.decide(&route, Caller::user(user), Facts::default());
    decision.is_allowed()
}

#[test]
fn the_file_wins_and_is_named_as_the_origin() {
    let settings = PolicySettings {
        rules: in_file("reports={}"),
        ..settings()
    };
    let policy = Policy::new(settings, stored(r#"Reports={"public":true}"#));

    let route = route(&policy, "GET /reports");
    let decision = policy.decide(&route, Caller::ANONYMOUS, Facts::default());

    assert!(!decision.is_allowed());
    let placed = decision.reason().rule().unwrap();
    assert_eq!(placed.origin.to_string(), "ems.toml:7");
}

#[test]
fn a_stored_rule_that_cannot_be_enforced_closes_its_resource() {
    let rules = r#"Reports={"public":true}
        Reports.Wipe={}
        Customers={"public":true}"#;
    let policy = Policy::new(settings(), stored(rules));
    let ana = user("ana", &[]);

    assert!(!admits(&policy, "GET /reports", &ana));
    assert!(admits(&policy, "GET /customers", &ana));
    assert_eq!(policy.unenforceable_rules().count(), 1);
}

fn public_by_default(rules: &str) -> Policy {
    let mut settings = settings();
    settings.access.default = DefaultAccess::Public;
    Policy::new(settings, stored(rules))
}

fn enters_console(policy: &Policy, user: &Identity) -> bool {
    let console = &policy.endpoints_of("_Console")[0];
    policy.decide_for(console, Caller::user(user)).is_allowed()
}

#[test]
fn the_console_without_a_rule_is_closed_under_a_public_default() {
    let policy = public_by_default("");

    assert!(!enters_console(&policy, &user("ana", &["staff"])));
    assert!(!enters_console(&policy, &user("bob", &["admin"])));
}

#[test]
fn the_console_ignores_public_and_wildcards_that_reached_the_database() {
    let rule = r#"_Console={"public":true,"users":["*"],"groups":["*","admin"]}"#;
    let policy = public_by_default(rule);

    assert!(!enters_console(&policy, &user("ana", &["staff"])));
    assert!(enters_console(&policy, &user("bob", &["admin"])));
}
