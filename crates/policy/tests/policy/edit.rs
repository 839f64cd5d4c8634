use std::collections::BTreeSet;

use ems_domain::{Identity, Meta, Name, User, UserBody, UserId};
use ems_policy::*;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use crate::{generate, in_file, key, rule, settings, stored};

const OPERATOR: Requester<'_> = Requester::Operator { force: false };

fn group(name: &str) -> Grantee {
    Grantee::Group(Name::stored(name))
}

fn grant(policy: &Policy, to: &str, on: &str) -> Result<Edit, EditError> {
    let mut editor = Editor::new(policy);
    editor.grant(&group(to), &key(on))?;
    editor.finish(OPERATOR)
}

fn refusal_of_grant(policy: &Policy, on: &str) -> String {
    grant(policy, "admin", on).unwrap_err().to_string()
}

fn results(edit: &Edit) -> Vec<String> {
    edit.changes
        .iter()
        .map(|change| format!("{}={}", change.key, change.after.as_ref().unwrap()))
        .collect()
}

fn admitted(policy: &Policy, endpoints: &[Endpoint], user: Option<&Identity>) -> Vec<bool> {
    let caller = Caller {
        token: None,
        master: false,
        user,
    };

    endpoints
        .iter()
        .map(|endpoint| policy.decide_for(endpoint, caller).is_allowed())
        .collect()
}

/// The user, changed as little as possible so as not to be the grantee.
fn apart_from(grantee: &Grantee, mut user: Identity) -> Identity {
    match grantee {
        Grantee::Group(group) => user.groups.retain(|own| own.key() != group.key()),
        Grantee::User(other) if other.id == user.id => user.id = UserId::random(),
        Grantee::User(_) => {}
    }
    user
}

/// All that a caller may do: every endpoint, also as the creator of its record, the console, and
/// every guard.
fn powers(policy: &Policy, user: Option<&Identity>) -> BTreeSet<String> {
    let caller = Caller {
        token: None,
        master: false,
        user,
    };
    let mut powers = BTreeSet::new();

    for endpoint in policy.endpoints().into_iter().chain([Endpoint::console()]) {
        for creator in [None, user.map(|user| user.id)] {
            let route = Route::about(&endpoint, Subject::Group(Name::stored("staff")));
            let facts = Facts {
                creator,
                changes_members: true,
                ..Facts::default()
            };
            if policy.decide(&route, caller, facts).is_allowed() {
                powers.insert(format!("{} {creator:?}", endpoint.key.folded()));
            }
        }
    }

    let requester = Requester::Api(caller);
    let meta = Meta {
        creator: UserId::SYSTEM,
        created: Default::default(),
        updated: None,
    };
    let fields = serde_json::json!({}).into();
    let victim = User {
        id: UserId::random(),
        name: Name::stored("root"),
        meta,
        fields,
        disabled: false,
    };
    for body in [r#"{"password":"x"}"#, r#"{"username":"other"}"#] {
        let change = UserBody::parse(body.as_bytes()).unwrap().into();
        if policy
            .guard_user_change(requester, &victim, &change)
            .is_ok()
        {
            powers.insert(body.to_owned());
        }
    }
    if policy
        .guard_new_name(requester, &Name::stored("carl"))
        .is_ok()
    {
        powers.insert("a listed name".to_owned());
    }
    powers
}

fn grantee() -> impl Strategy<Value = Grantee> {
    prop_oneof![
        select(generate::GROUPS.to_vec()).prop_map(group),
        generate::identity().prop_map(Grantee::User)
    ]
}

proptest! {
    #![proptest_config(generate::seeded(300))]

    #[test]
    fn a_grant_to_a_closed_rule_removes_nobodys_access(
        policy in generate::policy(), to in grantee(), on in select(generate::KEYS.to_vec()),
        user in prop::option::of(generate::identity()),
    ) {
        let mut editor = Editor::new(&policy);
        if editor.grant(&to, &key(on)).is_ok() {
            let after = editor.after();

            // What was open only by default is the one thing that a grant may close.
            let mut endpoints = policy.endpoints();
            endpoints.retain(|endpoint| {
                let anonymous = policy.decide_for(endpoint, Caller::ANONYMOUS);
                !anonymous.is_allowed() || anonymous.reason().rule().is_some()
            });

            let was = admitted(&policy, &endpoints, user.as_ref());
            let is = admitted(&after, &endpoints, user.as_ref());
            prop_assert!(was.iter().zip(&is).all(|(was, is)| !was || *is));

            let mut granted = Endpoint::console();
            granted.key = key(on);
            prop_assert!(after.decide_for(&granted, Caller::user(&to.identity())).is_allowed());
        }
    }

    #[test]
    fn grants_give_nobody_but_the_grantee_anything(
        policy in generate::policy(), to in grantee(),
        // Those with a fallback between them come up often.
        first in select(vec!["Users", "Users.DeleteUser", "Users.SetPassword"]),
        others in subsequence(generate::KEYS.to_vec(), 0..4).prop_shuffle(),
        bystander in prop::option::of(generate::identity()),
    ) {
        let mut editor = Editor::new(&policy);
        for on in others.into_iter().chain([first]) {
            // A grant that is refused changes nothing.
            drop(editor.grant(&to, &key(on)));
        }

        let bystander = bystander.map(|user| apart_from(&to, user));
        let was = powers(&policy, bystander.as_ref());
        let is = powers(&editor.after(), bystander.as_ref());
        prop_assert!(is.is_subset(&was), "{:?}", is.difference(&was));
    }

    #[test]
    fn a_revoke_adds_nobodys_access(
        policy in generate::policy(), from in grantee(), on in select(generate::KEYS.to_vec()),
        user in prop::option::of(generate::identity()),
    ) {
        let mut editor = Editor::new(&policy);
        if editor.revoke(&from, &key(on)).is_ok() {
            let endpoints = policy.endpoints();
            let was = admitted(&policy, &endpoints, user.as_ref());
            let is = admitted(&editor.after(), &endpoints, user.as_ref());
            prop_assert!(was.iter().zip(&is).all(|(was, is)| *was || !is));
        }
    }
}

#[test]
fn the_first_grant_on_an_endpoint_starts_from_its_stored_cover() {
    let policy = Policy::new(settings(), stored(r#"Reports={"groups":["staff"]}"#));
    assert_eq!(
        results(&grant(&policy, "admin", "reports.get").unwrap()),
        [r#"Reports.Get={"groups":["staff","admin"]}"#]
    );
}

/// `Reports` is public, and `Customers` has its rule in a file.
fn with_unusable_covers() -> Policy {
    let settings = PolicySettings {
        rules: in_file(r#"Customers={"groups":["staff"]}"#),
        ..settings()
    };
    Policy::new(settings, stored(r#"Reports={"public":true}"#))
}

#[test]
fn a_public_cover_or_one_in_a_file_refuses_the_grant() {
    let policy = with_unusable_covers();

    for endpoint in ["Reports.Get", "Customers.Purge"] {
        assert!(refusal_of_grant(&policy, endpoint).contains("acl set"));
    }
}

#[test]
fn a_rule_in_a_file_refuses_the_grant_with_its_place() {
    let refusal = refusal_of_grant(&with_unusable_covers(), "Customers");

    assert!(refusal.contains("ems.toml:7"), "{refusal}");
    assert!(refusal.contains("acl apply"), "{refusal}");
}

#[test]
fn a_grant_on_all_of_users_keeps_login_open() {
    let policy = Policy::new(settings(), []);

    let edit = grant(&policy, "admin", "Users").unwrap();

    assert_eq!(
        results(&edit),
        [
            r#"Users={"groups":["admin"]}"#,
            r#"Users.LoginUser={"public":true}"#
        ]
    );
    assert!(edit.notes[0].contains("would close login"));
}

#[test]
fn a_grant_that_would_close_login_is_refused() {
    let policy = Policy::new(settings(), []);

    let refusal = grant(&policy, "admin", "Users.LoginUser").unwrap_err();

    assert_eq!(refusal, EditError::Refused(Refusal::ClosesLogin));
}

#[test]
fn force_closes_login() {
    let policy = Policy::new(settings(), []);
    let mut editor = Editor::new(&policy);
    editor.set(&key("Users"), rule("{}")).unwrap();

    let edit = editor.finish(Requester::Operator { force: true }).unwrap();

    assert_eq!(results(&edit), [r#"Users={"public":false}"#]);
}

#[test]
fn a_revoke_on_a_resource_covers_its_endpoints_and_lists_what_remains() {
    let rules = r#"Reports={"groups":["admin"]}
        Reports.Get={"groups":["ADMIN","staff"]}
        Reports.Post={"users":["*"]}"#;
    let policy = Policy::new(settings(), stored(rules));
    let mut editor = Editor::new(&policy);

    editor.revoke(&group("admin"), &key("reports")).unwrap();

    let edit = editor.finish(OPERATOR).unwrap();
    assert_eq!(
        results(&edit),
        [
            r#"Reports={"public":false}"#,
            r#"Reports.Get={"groups":["staff"]}"#
        ]
    );

    let way = r#"Reports.Post={"users":["*"]} (database), to Post"#;
    let note = format!(r#"the group "admin" still gets in through {way}"#);
    assert_eq!(edit.notes, [note]);
}

#[test]
fn a_grant_on_an_unknown_endpoint_is_an_error() {
    let policy = Policy::new(settings(), []);

    assert!(refusal_of_grant(&policy, "Users.DeletUser").contains("Users.DeleteUser"));
    assert!(refusal_of_grant(&policy, "Customers.Purg").contains("Customers.Purge"));
    assert!(grant(&policy, "admin", "Users.GetGroup").is_err());
}

#[test]
fn a_grant_on_an_unknown_resource_is_noted() {
    let policy = Policy::new(settings(), []);

    let edit = grant(&policy, "admin", "Report").unwrap();

    assert!(edit.notes[0].contains("did you mean \"Reports\""));
}

#[test]
fn the_first_grant_on_deleting_users_gives_passwords_to_the_grantee_alone() {
    let policy = Policy::new(settings(), stored(r#"Users={"groups":["everyone"]}"#));

    let edit = grant(&policy, "admin", "Users.DeleteUser").unwrap();

    assert_eq!(
        results(&edit),
        [
            r#"Users.DeleteUser={"groups":["everyone","admin"]}"#,
            r#"Users.SetPassword={"groups":["admin"]}"#
        ]
    );
}

#[test]
fn a_revoke_on_deleting_users_says_that_passwords_remain() {
    let rules = r#"Users.DeleteUser={"groups":["admin"]}
        Users.SetPassword={"groups":["admin"]}"#;
    let policy = Policy::new(settings(), stored(rules));
    let mut editor = Editor::new(&policy);

    editor
        .revoke(&group("admin"), &key("Users.DeleteUser"))
        .unwrap();

    let notes = editor.finish(OPERATOR).unwrap().notes;
    assert!(
        notes[0].contains("still gets in through Users.SetPassword"),
        "{notes:?}"
    );
}

#[test]
fn removing_the_password_rule_says_what_decides_now() {
    let rules = r#"Users.DeleteUser={"groups":["everyone"]}
        Users.SetPassword={"groups":["admin"]}"#;
    let policy = Policy::new(settings(), stored(rules));
    let mut editor = Editor::new(&policy);

    editor.unset(&key("Users.SetPassword")).unwrap();

    let notes = editor.finish(OPERATOR).unwrap().notes;
    assert!(
        notes[0].contains("Users.DeleteUser also decides who may set"),
        "{notes:?}"
    );
}

#[test]
fn comparing_two_policies_takes_work_in_proportion_to_their_users() {
    let allocations = |count: usize| {
        let users = (0..count).map(|number| format!("User{number}")).collect();
        let before = Policy::new(settings(), []);
        let after = before.with_stored([PlacedRule::stored(
            key("Reports.Get"),
            Rule {
                users,
                ..Rule::default()
            },
        )]);

        let compare = || {
            assert_eq!(
                before.changes_to(&after, stranger_named)[0].gains.len(),
                count
            )
        };
        allocation_counter::measure(compare).count_total
    };

    assert!(allocations(1_000) <= 10 * allocations(100));
}
