//! What emsctl says is what a running server does, on generated users, rules and requests.

use ems_testkit::{Client, Site};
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

fn rule() -> impl Strategy<Value = Value> {
    let lists = (
        subsequence(vec!["*", "U0", "u1"], 0..=1),
        subsequence(vec!["*", "Admin", "staff", "sales"], 0..=2),
    );
    (prop::bool::weighted(0.15), lists).prop_map(
        |(public, (users, groups))| json!({"public": public, "users": users, "groups": groups}),
    )
}

/// A request that changes nothing even if it is admitted: its body is bad, or its record does not exist.
fn is_admitted(client: &Client, method: &str, path: &str) -> bool {
    let status = client.request(method, path).body("").send().status;
    assert!(status < 500);
    ![401, 403].contains(&status)
}

#[test]
fn matrix_check_and_test_agree_with_the_server() {
    let site = Site::new("");
    let server = site.server();
    let world = (
        select(vec!["closed", "public"]),
        prop::collection::btree_map(select(KEYS.to_vec()), rule(), 0..8),
        prop::collection::vec(subsequence(GROUPS.to_vec(), 0..=2), 2),
    );
    let check = |(default, rules, memberships): (
        &str,
        std::collections::BTreeMap<&str, Value>,
        Vec<Vec<&str>>,
    )| {
        site.database.sql("DELETE FROM ems.users");
        site.configure(&format!(
            "access.default = '{default}'\nresources.Reports.endpoints.Purge = 'POST {{id}}/purge'"
        ));
        server.reload();
        site.write("rules.toml", "[authorization]");
        site.ctl("acl apply rules.toml --prune --yes").ok();
        let mut callers = vec![(
            "anonymous".to_owned(),
            "anonymous".to_owned(),
            server.clone(),
        )];
        callers.push((
            "any user".into(),
            "user".into(),
            server.user("plain", &[]).client,
        ));
        callers.extend(GROUPS.map(|group| {
            (
                format!("group {group}"),
                format!("group:{group}"),
                server.user(&format!("in-{group}"), &[group]).client,
            )
        }));
        for (number, groups) in memberships.iter().enumerate() {
            callers.push((
                format!("user u{number}"),
                format!("user:u{number}"),
                server.user(&format!("u{number}"), groups).client,
            ));
        }
        site.write(
            "rules.toml",
            rules
                .iter()
                .map(|(key, rule)| format!("authorization.'{key}' = '{rule}'\n"))
                .collect::<String>(),
        );
        site.ctl("acl apply rules.toml --force").ok();

        let mut expectations = "caller,method,path,expect\n".to_owned();
        for (label, caller, client) in &callers {
            let narrowed = label
                .strip_prefix("user ")
                .map(|name| format!("--user {name}"))
                .unwrap_or_default();
            for row in site
                .ctl(&format!("acl matrix --json {narrowed}"))
                .ok()
                .json()
                .as_array()
                .unwrap()
            {
                let (Some(method), Some(path)) = (row["method"].as_str(), row["path"].as_str())
                else {
                    continue;
                };
                if path.ends_with("logout") {
                    continue;
                }
                let path = path
                    .replace("{id}", "AAAAAAAA-0000-4000-8000-00000000000A")
                    .replace("{name}", "none")
                    .replace("{*}", "7");
                let admitted = is_admitted(client, method, &path);
                prop_assert_eq!(
                    &row["allowed"][label],
                    admitted,
                    "{} {} {}",
                    label,
                    method,
                    path
                );
                expectations += &format!(
                    "{caller},{method},{path},{}\n",
                    if admitted { "allow" } else { "deny" }
                );
                if !narrowed.is_empty() && path.ends_with("/purge") {
                    site.ctl(&format!("acl check {method} {path} {narrowed}"))
                        .exits(if admitted { 0 } else { 3 }, "Reports.Purge");
                }
            }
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
    TestRunner::new(config).run(&world, check).unwrap();
}
