use ems_domain::{Identity, UserId};
use ems_policy::*;
use proptest::prelude::*;
use proptest::sample::select;

use crate::generate::{self, IDS};
use crate::{in_file, route, settings, stored, user};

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

/// The documented decision once more, step by step on strings, sharing no code with the real one.
fn plain_decision(
    policy: &Policy,
    key: &str,
    subject: &str,
    caller: Caller,
    facts: Facts,
) -> (bool, u8) {
    let same = |one: &str, other: &str| one.to_lowercase() == other.to_lowercase();
    let settings = policy.settings();
    let find = |key: &str| {
        settings
            .rules
            .iter()
            .chain(policy.stored())
            .find(|placed| same(placed.key.as_str(), key))
    };
    let (resource, endpoint) = key.split_once('.').unwrap();
    let writes = ["Add", "Update", "Delete"]
        .iter()
        .any(|verb| endpoint.starts_with(verb));
    let is_directory = resource == "Users" || resource == "Groups";

    if caller.user.is_none() && (subject == "me" || endpoint == "LogoutUser") {
        return (false, 4);
    }
    if caller.master {
        return (true, 5);
    }
    if let Some(user) = caller.user {
        let own = subject == "me" || subject == user.id.to_string();
        let always = endpoint == "LogoutUser"
            || own && (endpoint.starts_with("GetUser") || user.signed_up)
            || own && endpoint == "UpdateUser" && facts.password_only;
        if always {
            return (true, 6);
        }
        let trusted = generate::KEYS
            .iter()
            .filter_map(|key| find(key))
            .any(|placed| placed.rule.groups.iter().any(|group| same(group, subject)));
        let excluded = trusted
            && (endpoint == "DeleteGroup" || endpoint == "UpdateGroup" && facts.changes_members);
        let covered = !subject.is_empty() && endpoint != "GetUserGroups";
        if settings.access.creator_rights && facts.creator == Some(user.id) && covered && !excluded
        {
            return (true, 7);
        }
    }
    if let Some(PlacedRule { rule, .. }) = find(key).or(find(resource)) {
        let listed = |user: &Identity| {
            rule.users.iter().any(|entry| {
                entry == "*" || same(entry, user.name.as_str()) || same(entry, &user.id.to_string())
            }) || rule.groups.iter().any(|entry| {
                user.groups
                    .iter()
                    .any(|group| entry == "*" || same(entry, group.as_str()))
            })
        };
        return (rule.public || caller.user.is_some_and(listed), 8);
    }
    let open = endpoint == "LoginUser" || resource == "Version" || resource == "API";
    (
        open || settings.access.default == DefaultAccess::Public && !(is_directory && writes),
        9,
    )
}

proptest! {
    #![proptest_config(generate::seeded(400))]

    #[test]
    fn the_decision_agrees_with_a_plain_second_implementation(
        policy in generate::policy(),
        user in prop::option::weighted(0.85, generate::identity()),
        master in prop::bool::weighted(0.1),
        creator in select(IDS.to_vec()),
        (password_only, changes_members) in any::<(bool, bool)>(),
    ) {
        let caller = Caller { master, user: user.as_ref() };
        let facts = Facts { creator: UserId::parse(creator), password_only, changes_members };
        for (request, key, subject) in REQUESTS {
            let route = route(&policy, &request.replace("{}", subject));
            let decision = policy.decide(&route, caller, facts);
            let allocations = allocation_counter::measure(|| _ = std::hint::black_box(policy.decide(&route, caller, facts)));
            prop_assert_eq!(allocations.count_total, 0, "a decision allocates nothing");
            prop_assert_eq!(route.endpoint.key.as_str(), key);
            let expected = plain_decision(&policy, key, subject, caller, facts);
            prop_assert_eq!((decision.is_allowed(), decision.reason().step()), expected, "{} {}", request, subject);
        }
    }
}

fn admits(policy: &Policy, request: &str, user: &Identity) -> bool {
    policy
        .decide(
            &route(policy, request),
            Caller::user(user),
            Facts::default(),
        )
        .is_allowed()
}

#[test]
fn the_file_wins_and_is_named_as_the_origin() {
    let settings = PolicySettings {
        rules: in_file("reports={}"),
        ..settings()
    };
    let policy = Policy::new(settings, stored(r#"Reports={"public":true}"#));
    let decision = policy.decide(
        &route(&policy, "GET /reports"),
        Caller::ANONYMOUS,
        Facts::default(),
    );
    assert!(!decision.is_allowed());
    assert_eq!(
        decision.reason().rule().unwrap().origin.to_string(),
        "ems.toml:7"
    );
}

#[test]
fn a_stored_rule_that_cannot_be_enforced_closes_its_resource() {
    let policy = Policy::new(
        settings(),
        stored("Reports={\"public\":true}\nReports.Wipe={}\nCustomers={\"public\":true}"),
    );
    assert!(!admits(&policy, "GET /reports", &user("ana", &[])));
    assert!(admits(&policy, "GET /customers", &user("ana", &[])));
    assert_eq!(policy.unenforceable_rules().count(), 1);
}

#[test]
fn the_console_ignores_public_and_wildcards_that_reached_the_database() {
    let settings = PolicySettings {
        access: AccessSettings {
            default: DefaultAccess::Public,
            ..Default::default()
        },
        ..settings()
    };
    let wide = stored(r#"_Console={"public":true,"users":["*"],"groups":["*","admin"]}"#);
    for (rules, admin_enters) in [(Vec::new(), false), (wide, true)] {
        let policy = Policy::new(settings.clone(), rules);
        let console = &policy.endpoints_of("_Console")[0];
        assert!(
            !policy
                .decide_for(console, Caller::user(&user("ana", &["staff"])))
                .is_allowed()
        );
        assert_eq!(
            policy
                .decide_for(console, Caller::user(&user("bob", &["admin"])))
                .is_allowed(),
            admin_enters
        );
    }
}

#[test]
fn the_keys_are_checked_in_order() {
    let set = |secret: &str| SecretSet::new(vec![ems_domain::SecretDigest::of(secret)]);
    let keys = Keys {
        application_id: set("shop"),
        app_secret: set("app"),
        master_secret: set("master"),
    };
    let check = |keys: &Keys, sent: [&'static str; 3]| {
        let [application_id, app_secret, master_secret] =
            sent.map(|text| Some(text.as_bytes()).filter(|text| !text.is_empty()));
        keys.check(SentKeys {
            application_id,
            app_secret,
            master_secret,
        })
    };
    assert_eq!(
        check(&keys, ["", "app", "master"]),
        Err(KeyRefusal::ApplicationId)
    );
    assert_eq!(
        check(&keys, ["shop", "app", "wrong"]),
        Err(KeyRefusal::MasterSecret)
    );
    assert_eq!(check(&keys, ["shop", "wrong", "master"]), Ok(true));
    assert_eq!(
        check(&keys, ["shop", "master", ""]),
        Err(KeyRefusal::AppSecret)
    );
    assert_eq!(check(&keys, ["shop", "app", ""]), Ok(false));
    assert_eq!(check(&Keys::default(), ["any", "any", ""]), Ok(false));
    assert_eq!(
        check(&Keys::default(), ["", "", "any"]),
        Err(KeyRefusal::MasterSecret)
    );
}
