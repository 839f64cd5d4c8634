use ems_policy::*;

use crate::{in_file, settings, stored};

const SOUND: &str = r#"Users={"groups":["admin"]}
    Users.LoginUser={"public":true}
    Users.SignupUser={}
    Users.AddUser={"groups":["admin"]}
    Users.UpdateUser={"groups":["admin"]}
    Users.DeleteUser={"groups":["admin"]}
    Groups.UpdateGroup={"groups":["admin"]}
    Reports={"groups":["staff"],"users":["ana"]}
    Customers={"users":["*"]}"#;

fn findings(settings: PolicySettings, rules: &str) -> Vec<String> {
    let existing = Existing {
        user_names: ["ana".into()].into(),
        groups: ["admin".into(), "staff".into()].into(),
        ..Existing::default()
    };
    let findings = Policy::new(settings, stored(rules)).lint(&existing);
    assert!(
        findings
            .iter()
            .all(|finding| !finding.place.is_empty() && !finding.fix.is_empty())
    );
    findings
        .iter()
        .map(|finding| format!("{} {}", finding.code, finding.key))
        .collect()
}

#[test]
fn a_sound_policy_and_an_empty_one_have_no_findings() {
    assert_eq!(
        [findings(settings(), SOUND), findings(settings(), "")].concat(),
        [""; 0]
    );
}

#[test]
fn each_mistake_has_its_finding() {
    for (mistake, expected) in [
        (
            r#"Users.AddUser={"public":true}"#,
            &["open-administration Users.AddUser"][..],
        ),
        (
            r#"Users.SetPassword={"users":["*"]}"#,
            &["open-administration Users.SetPassword"],
        ),
        (
            r#"Users.SignupUser={"public":true}"#,
            &["open-signup Customers"],
        ),
        (
            r#"Groups.UpdateGroup={"users":["*"]}"#,
            &[
                "open-administration Groups.UpdateGroup",
                "editable-trusted-group Groups.UpdateGroup",
            ],
        ),
        (
            r#"Groups.UpdateGroup={"groups":["staff"]}"#,
            &["editable-trusted-group Groups.UpdateGroup"],
        ),
        (
            r#"Groups={"groups":["staff"]}"#,
            &[
                "inherited-write Groups.AddGroup",
                "inherited-write Groups.DeleteGroup",
            ],
        ),
        ("Users.LoginUser={}", &["login-closed Users.LoginUser"]),
        (
            r#"Reports={"groups":["stafff"],"users":["bob"]}"#,
            &["unknown-group Reports", "unknown-user Reports"],
        ),
        (
            "Users.GetGroup={}\nReports.Wipe={}",
            &[
                "unknown-endpoint Reports.Wipe",
                "unknown-endpoint Users.GetGroup",
            ],
        ),
        (
            r#"Reports={"public":true,"groups":["staff"]}"#,
            &["public-with-list Reports"],
        ),
        (
            "Groups.AddGroup={\"users\":[\"*\"]}\nReports={\"groups\":[\"new\"]}",
            &[
                "open-administration Groups.AddGroup",
                "editable-trusted-group Groups.AddGroup",
                "unknown-group Reports",
            ],
        ),
    ] {
        assert_eq!(
            findings(settings(), &format!("{SOUND}\n{mistake}")),
            expected,
            "{mistake}"
        );
    }
}

#[test]
fn settings_bring_findings_too() {
    let hiding = PolicySettings {
        rules: in_file("customers={}"),
        ..settings()
    };
    assert_eq!(findings(hiding, SOUND), ["hidden-rule Customers"]);
    let tenants = TenantSettings {
        enabled: true,
        ..TenantSettings::default()
    };
    assert_eq!(
        findings(
            PolicySettings {
                tenants,
                ..settings()
            },
            SOUND
        ),
        ["name-across-tenants Reports"]
    );
    let access = AccessSettings {
        default: DefaultAccess::Public,
        ..AccessSettings::default()
    };
    let without_customers = SOUND.rsplit_once('\n').unwrap().0;
    assert_eq!(
        findings(
            PolicySettings {
                access,
                catch_all: true,
                ..settings()
            },
            without_customers
        ),
        [
            "open-by-default Groups",
            "open-by-default *",
            "open-by-default Customers"
        ]
    );
}
