use ems_domain::Identity;
use ems_policy::*;

use crate::site::with_sites;
use crate::{key, stored, user};

/// Its rules admit an administrator to everything.
fn policy() -> Policy {
    let mut rules = String::new();
    for name in [
        "Users",
        "Users.SetPassword",
        "Groups",
        "Reports",
        "Wiki",
        "_Console",
    ] {
        rules += &format!("{name}={{\"groups\":[\"admin\"]}}\n");
    }
    Policy::new(with_sites(), stored(&rules))
}

fn scope(keys: &str) -> TokenScope {
    TokenScope::new(keys.split_whitespace().map(key).collect())
}

fn is_allowed(policy: &Policy, user: &Identity, only: &str, request: &str) -> bool {
    let (method, target) = request.split_once(' ').unwrap();
    let scope = scope(only);
    let caller = Caller {
        token: Some(&scope),
        ..Caller::user(user)
    };

    let question = policy.question(method, target);
    policy.verdict(&question, caller, Some(user.id)).allowed
}

#[test]
fn only_narrows_a_token_to_resources_sites_or_endpoints() {
    let policy = policy();
    let admin = user("ana", &["admin"]);

    for (only, request, expected) in [
        ("", "GET /reports", true),
        ("", "GET /users", true),
        ("reports Wiki", "POST /reports/7", true),
        ("reports Wiki", "PUT https://wiki.example.com/admin", true),
        ("Wiki", "GET /reports", false),
        ("Wiki", "GET /version", false),
        ("Wiki", "GET /users/me", false),
        ("Reports.Get", "GET /reports", true),
        ("Reports.Get", "GET /reports/7", false),
        ("Wiki.Read", "GET https://wiki.example.com/", true),
        ("Wiki.Read", "PUT https://wiki.example.com/", false),
        ("Wiki.Read", "GET https://wiki.example.com/admin", false),
    ] {
        let found = is_allowed(&policy, &admin, only, request);
        assert_eq!(found, expected, "--only {only}: {request}");
    }
}

#[test]
fn only_admits_nobody_whom_the_rules_refuse() {
    let stranger = user("bob", &[]);

    assert!(!is_allowed(&policy(), &stranger, "Reports", "GET /reports"));
}

#[test]
fn a_token_writes_to_users_and_groups_only_where_the_endpoint_is_named() {
    let policy = policy();
    let admin = user("ana", &["admin"]);
    let other = user("bob", &[]).id;

    for (endpoint, request) in [
        ("Users.AddUser", "POST /users".to_owned()),
        ("Users.SignupUser", "POST /users/signup".to_owned()),
        ("Users.UpdateUser", format!("PUT /users/{other}")),
        ("Users.DeleteUser", format!("DELETE /users/{other}")),
        ("Groups.AddGroup", "POST /groups".to_owned()),
        ("Groups.UpdateGroup", "PUT /groups/admin".to_owned()),
        ("Groups.DeleteGroup", "DELETE /groups/admin".to_owned()),
    ] {
        assert!(is_allowed(&policy, &admin, endpoint, &request), "{request}");
        assert!(!is_allowed(&policy, &admin, "", &request), "{request}");
        assert!(
            !is_allowed(&policy, &admin, "Users Groups", &request),
            "{request}"
        );
    }
}

#[test]
fn a_token_never_changes_its_own_account() {
    let policy = policy();
    let admin = Identity {
        signed_up: true,
        ..user("ana", &["admin"])
    };
    let only = "Users.UpdateUser Users.DeleteUser Users.LogoutUser";

    for request in [
        "PUT /users/me".to_owned(),
        format!("PUT /users/{}", admin.id),
        format!("DELETE /users/{}", admin.id),
        "POST /users/logout".to_owned(),
    ] {
        assert!(!is_allowed(&policy, &admin, only, &request), "{request}");
    }
}

#[test]
fn a_key_for_only_gets_its_proper_spelling_or_a_suggestion() {
    let policy = Policy::new(with_sites(), stored("Stock.Get={}"));
    assert_eq!(policy.scope_key("stock").unwrap().as_str(), "Stock");

    assert_eq!(
        policy.scope_key("wiki.fetch").unwrap().as_str(),
        "Wiki.Fetch"
    );

    for (typed, says) in [
        ("Wikki", "did you mean \"Wiki\""),
        ("Wiki.Reed", "did you mean \"Wiki.Read\""),
        ("User.AddUser", "did you mean \"Users\""),
        ("Wiki.Nonsense", "acl matrix --resource Wiki"),
        ("_console", "never opens the console"),
        ("a b", "not a rule key"),
    ] {
        let error = policy.scope_key(typed).unwrap_err();
        assert!(error.0.contains(says), "{typed}: {error}");
    }
}
