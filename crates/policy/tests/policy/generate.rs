//! Small worlds in which rules, users and requests often meet.

use ems_domain::{Identity, Name, UserId};
use ems_policy::*;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;

pub(crate) const KEYS: [&str; 18] = [
    "Users",
    "users.getuser",
    "Users.AddUser",
    "Users.UpdateUser",
    "Users.DeleteUser",
    "Users.SetPassword",
    "_Console",
    "Users.LoginUser",
    "Users.SignupUser",
    "GROUPS",
    "Groups.UpdateGroup",
    "Groups.DeleteGroup",
    "Version",
    "Customers",
    "Customers.Purge",
    "Customers.GetItem",
    "reports",
    "Reports.Get",
];
pub(crate) const GROUPS: [&str; 3] = ["admin", "staff", "Gerência"];
pub(crate) const IDS: [&str; 2] = [
    "AAAAAAAA-0000-4000-8000-00000000000A",
    "BBBBBBBB-0000-4000-8000-00000000000B",
];

pub(crate) fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases,
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn strings(all: Vec<&'static str>) -> impl Strategy<Value = Vec<String>> {
    subsequence(all, 0..=2).prop_map(|chosen| chosen.into_iter().map(String::from).collect())
}

fn rule() -> impl Strategy<Value = Rule> {
    let users = strings(vec![
        "*",
        "ANA",
        "bob",
        "carl",
        "aaaaaaaa-0000-4000-8000-00000000000a",
    ]);
    let groups = strings(vec!["*", "Admin", "staff", "GERÊNCIA", "ana"]);
    let public = prop::bool::weighted(0.15);

    (public, users, groups).prop_map(|(public, users, groups)| Rule {
        public,
        users,
        groups,
    })
}

pub(crate) fn rules(origin: Origin, most: usize) -> impl Strategy<Value = Vec<PlacedRule>> {
    let keys = subsequence(KEYS.to_vec(), 0..=most);
    let rules = prop::collection::vec(rule(), most);

    (keys, rules).prop_map(move |(keys, rules)| {
        let placed = |(key, rule)| PlacedRule {
            key: crate::key(key),
            rule,
            origin: origin.clone(),
        };
        keys.into_iter().zip(rules).map(placed).collect()
    })
}

fn access() -> impl Strategy<Value = AccessSettings> {
    any::<(bool, bool, bool)>().prop_map(|(public, creator_rights, own_fields)| {
        let default = if public {
            DefaultAccess::Public
        } else {
            DefaultAccess::Closed
        };

        AccessSettings {
            default,
            creator_rights,
            own_fields,
            ..AccessSettings::default()
        }
    })
}

pub(crate) fn policy() -> impl Strategy<Value = Policy> {
    let file = Origin::File {
        path: "ems.toml".into(),
        line: 1,
    };
    let in_file = rules(file, 3);
    let stored = rules(Origin::Database, 8);

    (in_file, stored, access()).prop_map(|(in_file, stored, access)| {
        let settings = PolicySettings {
            rules: in_file,
            access,
            ..crate::settings()
        };
        Policy::new(settings, stored)
    })
}

pub(crate) fn identity() -> impl Strategy<Value = Identity> {
    let who = select(vec![(IDS[0], "Ana"), (IDS[1], "Bob")]);
    let groups = subsequence(GROUPS.to_vec(), 0..=2);
    let signed_up = any::<bool>();

    (who, groups, signed_up).prop_map(|((id, name), groups, signed_up)| Identity {
        id: UserId::parse(id).unwrap(),
        name: Name::stored(name),
        groups: groups.into_iter().map(Name::stored).collect(),
        signed_up,
    })
}
