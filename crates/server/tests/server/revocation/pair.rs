//! Two servers on one database, and every way to revoke a user's access.

use std::time::{Duration, Instant};

use ems_testkit::{Client, Link, Login, PASSWORD, Server, Site, wait_until};
use serde_json::json;

use super::server_through;

/// `{user}`, `{group}`, `{id}` and `{session}` are the round's. Upper case is a request, and the
/// rest is emsctl.
pub(super) const REVOCATIONS: [&str; 16] = [
    "POST /users/logout",
    "group remove-user {group} {user}",
    "PUT /users/{id}",
    "session revoke {session}",
    "DELETE /users/{id}",
    "user passwd {user} --password-stdin",
    "PUT /groups/{group}",
    "user disable {user}",
    "DELETE /groups/{group}",
    "user delete {user} --yes",
    "session revoke --user {user}",
    "group delete {group} --yes",
    "group revoke {group} Reports",
    "acl set Reports {}",
    "acl unset Reports",
    "tenant disable default",
];

fn revocation_of(round: usize) -> &'static str {
    REVOCATIONS[round % REVOCATIONS.len()]
}

/// A user who reaches Reports through a group, and whom both servers have cached.
pub(super) struct Victim {
    round: usize,
    pub(super) login: Login,
}

pub(super) struct Pair {
    pub(super) site: Site,
    pub(super) first: Server,
    pub(super) second: Server,
}

impl Pair {
    /// `second_url` is the second server's way to the database.
    pub(super) fn new(site: Site, second_url: &str) -> Self {
        let second = server_through(&site, second_url);
        Self {
            first: site.server(),
            second,
            site,
        }
    }

    pub(super) fn direct() -> Self {
        let site = Site::new("");
        let url = site.database.url.clone();
        Self::new(site, &url)
    }

    /// The link is the second server's.
    pub(super) fn linked() -> (Self, Link) {
        let site = Site::new("");
        let link = Link::to(&site.database);
        (Self::new(site, &link.url), link)
    }

    pub(super) fn victim(&self, round: usize) -> Victim {
        let tenant_is_disabled = round > 0 && revocation_of(round - 1).starts_with("tenant");
        if tenant_is_disabled {
            self.site.ctl("tenant enable default").ok();
            wait_until("the tenant", || self.first.get("/").status == 200);
        }

        let group = format!("g{round}");
        let login = self.first.user(&format!("u{round}"), &[&group]);
        self.site
            .ctl(&format!(r#"acl set Reports {{"groups":["{group}"]}}"#))
            .ok();

        Victim { round, login }
    }

    pub(super) fn statuses(&self, victim: &Victim) -> [u16; 2] {
        [&self.first, &self.second].map(|server| reports(server, &victim.login.token))
    }

    /// Returns how long the writer took.
    pub(super) fn revoke(&self, victim: &Victim, api: &Client) -> Duration {
        let action = self.revocation_for(victim);

        let began = Instant::now();
        match action.split_once(' ').unwrap() {
            ("POST", path) => {
                let as_victim = api.with_key("Session-Token", &victim.login.token);
                as_victim.post(path, json!({})).is(200);
            }
            ("PUT", path) if path.starts_with("/users") => {
                let change = json!({"password": PASSWORD});
                api.master().put(path, change).is(200);
            }
            ("PUT", path) => {
                api.master().put(path, json!({"users": []})).is(200);
            }
            ("DELETE", path) => {
                api.master().delete(path).is(204);
            }
            _ => {
                self.site.ctl(&action).stdin(PASSWORD).ok();
            }
        }
        began.elapsed()
    }

    /// The round's line of [`REVOCATIONS`], filled in.
    fn revocation_for(&self, Victim { round, login }: &Victim) -> String {
        let action = revocation_of(*round)
            .replace("{id}", &login.id)
            .replace("{user}", &format!("u{round}"))
            .replace("{group}", &format!("g{round}"));
        if !action.contains("{session}") {
            return action;
        }

        let query = format!("SELECT id FROM ems.sessions WHERE user_id = '{}'", login.id);
        action.replace("{session}", &self.site.database.sql(&query))
    }
}

/// The status of a request for Reports with this token.
pub(super) fn reports(server: &Client, token: &str) -> u16 {
    let client = server.with_key("Session-Token", token);
    client.get("/reports").status
}
