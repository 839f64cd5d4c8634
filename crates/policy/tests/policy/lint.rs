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

const NO_FINDINGS: [&str; 0] = [];

/// The code and key of each finding.
fn findings(settings: PolicySettings, rules: &str) -> Vec<String> {
    let existing = Existing {
        user_names: ["ana".into()].into(),
        groups: ["admin".into(), "staff".into()].into(),
        ..Existing::default()
    };

    let mut summaries = Vec::new();
    for finding in Policy::new(settings, stored(rules)).lint(&existing) {
        assert!(!finding.place.is_empty(), "{finding:?}");
        assert!(!finding.fix.is_empty(), "{finding:?}");
        summaries.push(format!("{} {}", finding.code, finding.key));
    }
    summaries
}

/// The findings once these rules replace or join those of [`SOUND`].
fn findings_with(mistake: &str) -> Vec<String> {
    findings(settings(), &format!("{SOUND}\n{mistake}"))
}

#[test]
fn a_sound_policy_has_no_findings() {
    assert_eq!(findings(settings(), SOUND), NO_FINDINGS);
}

#[test]
fn an_empty_policy_has_no_findings() {
    assert_eq!(findings(settings(), ""), NO_FINDINGS);
}

#[test]
fn finds_that_anyone_may_add_users() {
    let found = findings_with(r#"Users.AddUser={"public":true}"#);

    assert_eq!(found, ["open-administration Users.AddUser"]);
}

#[test]
fn finds_that_every_user_may_set_passwords() {
    let found = findings_with(r#"Users.SetPassword={"users":["*"]}"#);

    assert_eq!(found, ["open-administration Users.SetPassword"]);
}

#[test]
fn finds_that_signup_is_open_while_a_rule_admits_every_user() {
    let found = findings_with(r#"Users.SignupUser={"public":true}"#);

    assert_eq!(found, ["open-signup Customers"]);
}

#[test]
fn finds_that_every_user_may_join_a_trusted_group() {
    let found = findings_with(r#"Groups.UpdateGroup={"users":["*"]}"#);

    assert_eq!(
        found,
        [
            "open-administration Groups.UpdateGroup",
            "editable-trusted-group Groups.UpdateGroup"
        ]
    );
}

#[test]
fn finds_that_a_group_may_join_a_more_powerful_one() {
    let found = findings_with(r#"Groups.UpdateGroup={"groups":["staff"]}"#);

    assert_eq!(found, ["editable-trusted-group Groups.UpdateGroup"]);
}

#[test]
fn finds_that_every_user_may_create_a_missing_trusted_group() {
    let found = findings_with(
        r#"Groups.AddGroup={"users":["*"]}
        Reports={"groups":["new"]}"#,
    );

    assert_eq!(
        found,
        [
            "open-administration Groups.AddGroup",
            "editable-trusted-group Groups.AddGroup",
            "unknown-group Reports"
        ]
    );
}

#[test]
fn finds_that_writes_only_inherit_the_rule_of_their_resource() {
    let found = findings_with(r#"Groups={"groups":["staff"]}"#);

    assert_eq!(
        found,
        [
            "inherited-write Groups.AddGroup",
            "inherited-write Groups.DeleteGroup"
        ]
    );
}

#[test]
fn finds_that_login_is_closed() {
    let found = findings_with("Users.LoginUser={}");

    assert_eq!(found, ["login-closed Users.LoginUser"]);
}

#[test]
fn finds_that_a_rule_names_an_unknown_group_and_user() {
    let found = findings_with(r#"Reports={"groups":["stafff"],"users":["bob"]}"#);

    assert_eq!(found, ["unknown-group Reports", "unknown-user Reports"]);
}

#[test]
fn finds_that_rules_name_unknown_endpoints() {
    let found = findings_with("Users.GetGroup={}\nReports.Wipe={}");

    assert_eq!(
        found,
        [
            "unknown-endpoint Reports.Wipe",
            "unknown-endpoint Users.GetGroup"
        ]
    );
}

#[test]
fn finds_that_a_public_rule_also_has_a_list() {
    let found = findings_with(r#"Reports={"public":true,"groups":["staff"]}"#);

    assert_eq!(found, ["public-with-list Reports"]);
}

#[test]
fn finds_that_a_file_hides_a_stored_rule() {
    let mut settings = settings();
    settings.rules = in_file("customers={}");

    assert_eq!(findings(settings, SOUND), ["hidden-rule Customers"]);
}

#[test]
fn finds_that_a_name_admits_a_user_in_every_tenant() {
    let mut settings = settings();
    settings.tenants.enabled = true;

    assert_eq!(findings(settings, SOUND), ["name-across-tenants Reports"]);
}

#[test]
fn finds_what_a_public_default_leaves_open() {
    let mut settings = settings();
    settings.access.default = DefaultAccess::Public;
    settings.catch_all = true;
    let (without_customers, _) = SOUND.rsplit_once('\n').unwrap();

    assert_eq!(
        findings(settings, without_customers),
        [
            "open-by-default Groups",
            "open-by-default *",
            "open-by-default Customers"
        ]
    );
}

/// The findings for a resource with these endpoints, of which `Admin` is for administrators.
fn findings_for_folder(endpoints: &[(&str, &str)], resource_rule: &str) -> Vec<String> {
    let settings = PolicySettings {
        resources: vec![DeclaredResource::new("App", endpoints.iter().copied()).unwrap()],
        ..PolicySettings::default()
    };
    let rules = format!("App={resource_rule}\nApp.Admin={{\"groups\":[\"admin\"]}}");
    findings(settings, &rules)
}

#[test]
fn finds_an_endpoint_that_leaves_a_part_of_its_folder_more_open() {
    for pattern in ["GET admin/{*}", "* admin/{*}", "GET admin/{**}"] {
        for rule in [r#"{"groups":["staff"]}"#, r#"{"users":["ana"]}"#] {
            let found = findings_for_folder(&[("Admin", pattern)], rule);
            assert_eq!(found, ["partial-endpoint App.Admin"], "{pattern} {rule}");
        }
    }
}

#[test]
fn a_folder_that_is_guarded_whole_or_split_on_purpose_is_no_finding() {
    let on_purpose = [("Admin", "DELETE admin/{*}"), ("Rest", "* admin/{**}")];

    for endpoints in [
        &[("Admin", "* admin/{**}")][..],
        &[("Admin", "DELETE {*}")],
        &on_purpose,
    ] {
        let found = findings_for_folder(endpoints, r#"{"groups":["staff"]}"#);
        assert_eq!(found, NO_FINDINGS, "{endpoints:?}");
    }
}

#[test]
fn a_folder_whose_rest_is_no_more_open_is_no_finding() {
    for rule in ["{}", r#"{"groups":["admin"]}"#] {
        let found = findings_for_folder(&[("Admin", "GET admin/{*}")], rule);
        assert_eq!(found, NO_FINDINGS, "{rule}");
    }
}
