//! What emsctl says is what a running server does.

use std::collections::BTreeMap;

use ems_policy::SystemRoute;
use ems_testkit::{Client, Server, Site};
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::{Value, json};

const GROUPS: [&str; 3] = ["admin", "staff", "sales"];
const KEYS: [&str; 12] = [
    "Users",
    "Users.GetUser",
    "Users.DeleteUser",
    "Users.UpdateUser",
    "Users.LoginUser",
    "Groups",
    "Groups.AddGroup",
    "Version",
    "Reports",
    "Reports.GetItem",
    "Reports.Purge",
    "Country",
];

#[derive(Debug)]
struct World {
    default: &'static str,
    rules: BTreeMap<&'static str, Value>,
    /// The groups of the users u0 and u1.
    memberships: Vec<Vec<&'static str>>,
}

fn rule() -> impl Strategy<Value = Value> {
    let users = subsequence(vec!["*", "U0", "u1"], 0..=1);
    let groups = subsequence(vec!["*", "Admin", "staff", "sales"], 0..=2);

    (prop::bool::weighted(0.15), (users, groups)).prop_map(
        |(public, (users, groups))| json!({"public": public, "users": users, "groups": groups}),
    )
}

fn world() -> impl Strategy<Value = World> {
    let default = select(vec!["closed", "public"]);
    let rules = prop::collection::btree_map(select(KEYS.to_vec()), rule(), 0..8);
    let memberships = prop::collection::vec(subsequence(GROUPS.to_vec(), 0..=2), 2);

    (default, rules, memberships).prop_map(|(default, rules, memberships)| World {
        default,
        rules,
        memberships,
    })
}

struct Caller {
    /// Their column in `acl matrix`.
    label: String,
    /// Their name in a file for `acl test`.
    in_file: String,
    client: Client,
}

impl Caller {
    fn new(label: &str, in_file: &str, client: Client) -> Self {
        Self {
            label: label.to_owned(),
            in_file: in_file.to_owned(),
            client,
        }
    }

    /// With a request that changes nothing even if it is admitted: its body is bad, or its record
    /// does not exist.
    fn is_admitted(&self, method: &str, path: &str) -> bool {
        let status = self.client.request(method, path).body("").send().status;
        assert!(status < 500);
        ![401, 403].contains(&status)
    }
}

/// Replaces the last world by this one, and logs its callers in.
fn enter(world: &World, site: &Site, server: &Server) -> Vec<Caller> {
    site.database.sql("DELETE FROM ems.users");
    site.configure(&format!(
        "access.default = '{}'\nresources.Reports.endpoints.Purge = 'POST {{id}}/purge'",
        world.default
    ));
    server.reload();
    site.write("rules.toml", "[authorization]");
    site.ctl("acl apply rules.toml --prune --yes").ok();

    let mut callers = vec![
        Caller::new("anonymous", "anonymous", Client::clone(server)),
        Caller::new("any user", "user", server.user("plain", &[]).client),
    ];
    for group in GROUPS {
        let client = server.user(&format!("in-{group}"), &[group]).client;
        let label = format!("group {group}");
        callers.push(Caller::new(&label, &format!("group:{group}"), client));
    }
    for (number, groups) in world.memberships.iter().enumerate() {
        let client = server.user(&format!("u{number}"), groups).client;
        let label = format!("user u{number}");
        callers.push(Caller::new(&label, &format!("user:u{number}"), client));
    }

    // After the logins, since these rules may close login.
    let rules: String = world
        .rules
        .iter()
        .map(|(key, rule)| format!("authorization.'{key}' = '{rule}'\n"))
        .collect();
    site.write("rules.toml", rules);
    site.ctl("acl apply rules.toml --force").ok();

    callers
}

/// Compares the matrix with the server, and returns what the server did as lines for `acl test`.
fn try_every_endpoint(site: &Site, caller: &Caller) -> Result<String, TestCaseError> {
    let user = caller.label.strip_prefix("user ");
    let as_user = user.map(|name| format!("--user {name}"));
    let options = as_user.as_deref().unwrap_or_default();
    let matrix = site.ctl(&format!("acl matrix --json {options}")).ok();

    let mut expectations = String::new();
    for row in matrix.json().as_array().unwrap() {
        let (Some(method), Some(path)) = (row["method"].as_str(), row["path"].as_str()) else {
            continue;
        };
        if path.ends_with("logout") {
            continue;
        }

        let path = path
            .replace("{id}", "AAAAAAAA-0000-4000-8000-00000000000A")
            .replace("{name}", "none")
            .replace("{*}", "7");
        let admitted = caller.is_admitted(method, &path);
        let label = &caller.label;
        let in_matrix = &row["allowed"][label];
        prop_assert_eq!(in_matrix, admitted, "{} {} {}", label, method, path);

        let expected = if admitted { "allow" } else { "deny" };
        expectations += &format!("{},{method},{path},{expected}\n", caller.in_file);

        if user.is_some() && path.ends_with("/purge") {
            let code = if admitted { 0 } else { 3 };
            site.ctl(&format!("acl check {method} {path} {options}"))
                .exits(code, "Reports.Purge");
        }
    }

    Ok(expectations)
}

#[test]
fn matrix_check_and_test_agree_with_the_server() {
    let site = Site::new("");
    let server = site.server();

    let check = |world: World| {
        let mut expectations = "caller,method,path,expect\n".to_owned();
        for caller in enter(&world, &site, &server) {
            expectations += &try_every_endpoint(&site, &caller)?;
        }

        site.write("expectations.csv", expectations);
        site.ctl("acl test expectations.csv")
            .exits(0, "273 passed, 0 failed");
        Ok(())
    };

    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 8,
        max_shrink_iters: 0,
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    TestRunner::new(config).run(&world(), check).unwrap();
}

/// Asserts that `acl check` names the status of the server's refusal, and none if it admits.
#[track_caller]
fn assert_agreement(site: &Site, options: &str, client: &Client, method: &str, path: &str) {
    let mut request = client.request(method, path);
    if method == "POST" {
        request = request.body(r#"{"username": "ana"}"#);
    }
    let status = request.send().status;
    let refusal = if status < 300 { None } else { Some(status) };

    let command = format!("acl check {method} {path} {options} --json");
    let verdict = site.ctl(&command).run().json();
    assert_eq!(verdict["status"], json!(refusal), "{command}");
    assert_eq!(verdict["allowed"], refusal.is_none(), "{command}");
}

#[test]
fn check_agrees_with_the_server_on_its_own_routes() {
    let site = Site::new("");
    let server = site.server();
    let callers = [
        ("", Client::clone(&server)),
        ("--user ana", server.user("ana", &[]).client),
        ("--master", server.master()),
    ];

    let mut paths = SystemRoute::ALL.map(SystemRoute::path).to_vec();
    paths.extend(["/_ems/docs/", "/_ems/docs/other.js", "/_ems/", "/"]);

    for (options, client) in &callers {
        for path in &paths {
            for method in ["GET", "HEAD", "POST"] {
                assert_agreement(&site, options, client, method, path);
            }
        }
    }
}

#[test]
fn check_agrees_with_the_server_when_the_tenant_is_disabled() {
    let site = Site::new("");
    let server = site.server();
    site.add_user("ana");
    site.ctl("tenant disable default").ok();

    server.master().get("/").is(401);
    for (method, path) in [
        ("GET", "/"),
        ("POST", "/_ems/sessions"),
        ("GET", "/_ems/metrics"),
        ("GET", "/_ems/health"),
    ] {
        assert_agreement(&site, "--master", &server.master(), method, path);
    }
}
