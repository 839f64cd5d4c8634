//! The entries in words.

use ems_testkit::Site;
use serde_json::json;

use super::site_with_a_history;

/// The last column of each entry.
fn sentences(site: &Site, filter: &str) -> Vec<String> {
    let table = site.ctl(&format!("audit {filter}")).ok().stdout;
    let start = table.find("WHAT HAPPENED").unwrap();

    let rows = table.lines().skip(1);
    rows.map(|row| row[start..].to_owned()).collect()
}

fn last_sentence(site: &Site) -> String {
    sentences(site, "").pop().unwrap()
}

fn plant(site: &Site, action: &str, before: &str, after: &str) {
    site.database.sql(&format!(
        "INSERT INTO ems.audit (at, actor_kind, action, subject, mentions, before, after)
         VALUES (now(), 'server', '{action}', 'ana', '{{}}', '{before}', '{after}')"
    ));
}

#[test]
fn a_users_history_reads_as_sentences() {
    let (site, _) = site_with_a_history();

    let fields =
        r#"pwd = "(hidden)", city = "Porto", api_key = "(hidden)" and apiToken = "(hidden)""#;
    assert_eq!(
        sentences(&site, ""),
        [
            "signed up as ana",
            "changed the user ana: set pwd to \"(hidden)\", set city to \"Porto\", \
             set api_key to \"(hidden)\" and set apiToken to \"(hidden)\"",
            "set the password of ana",
            "failed to log in as ana",
            "failed to log in as an unknown user",
            "added the group staff",
            "added ana to staff",
            "created the rule Reports, which admits the group staff",
            "logged in as ana",
            "logged out as ana",
            "ended 1 session of ana",
            "renamed ana to anna",
            "disabled anna",
            &format!("deleted the user anna (disabled), in the group staff, with {fields}"),
            "deleted the group staff",
            "removed the group staff from the rule Reports",
        ]
    );
}

#[test]
fn each_command_has_its_sentence() {
    let site = Site::new("tenants.enabled = true\nsignin.url = 'http://id.localhost'");
    site.ctl("group add sales").ok();
    site.ctl("group add staff").ok();

    for (command, sentence) in [
        (
            "user add ana --no-password --group sales --group staff",
            "added the user ana, in the groups sales and staff",
        ),
        (
            "group add-user sales ana --until 2099-01-31",
            "added ana to sales until 2099-01-31 00:00:00Z",
        ),
        ("group remove-user sales ana", "removed ana from sales"),
        (
            "token add ana laptop --only Reports --expires never",
            "made the API token laptop of ana, only for Reports",
        ),
        ("user disable ana", "disabled ana"),
        ("user enable ana", "enabled ana"),
        (
            r#"acl set Reports {"users":["ana","*"]}"#,
            "created the rule Reports, which admits every user and the user ana",
        ),
        (
            "group grant sales Reports",
            "added the group sales to the rule Reports",
        ),
        (
            r#"acl set Reports {"public":true}"#,
            "added everyone (public) to the rule Reports, and removed every user, the user ana \
             and the group sales",
        ),
        (
            "acl unset Reports",
            "deleted the rule Reports, which admitted everyone (public)",
        ),
        (
            "acl set Reports {}",
            "created the rule Reports, which admits nobody",
        ),
        ("tenant add zeta", "added the tenant zeta"),
        ("tenant rotate zeta", "gave the tenant zeta a new secret"),
        ("tenant disable zeta", "disabled the tenant zeta"),
        (
            "tenant delete zeta --yes",
            "deleted the tenant zeta with 0 users and 0 groups",
        ),
    ] {
        site.ctl(command).ok();

        assert_eq!(last_sentence(&site), sentence);
    }
}

#[test]
fn a_change_of_fields_shows_the_old_values_too() {
    let site = Site::new("");
    site.ctl("group add staff").ok();
    let before = json!({"fields": {"room": "B", "floor": 1}});
    let after = json!({"fields": {"floor": 2, "$serde_json::private::Number": 3}});

    plant(
        &site,
        "user.update",
        &before.to_string(),
        &after.to_string(),
    );

    assert_eq!(
        last_sentence(&site),
        "changed the user ana: set floor to 2 (was 1), set \"$serde_json::private::Number\" to 3 \
         and removed room (was \"B\")"
    );
}

#[test]
fn a_name_cannot_pass_for_a_part_of_the_sentence() {
    let site = Site::new("");
    site.ctl("group add admin").ok();

    for (name, shown) in [
        ("ana\" to \"guests", r#""ana\" to \"guests""#),
        (
            "bob\u{3164}to\u{3164}guests",
            "\"bob\u{3164}to\u{3164}guests\"",
        ),
        ("דוד", "\"דוד\"\u{200e}"),
        ("Zoë", "Zoë"),
    ] {
        site.ctl("user add --no-password").args([name]).ok();

        site.ctl("group add-user admin").args([name]).ok();

        assert_eq!(last_sentence(&site), format!("added {shown} to admin"));
    }
}

#[test]
fn each_recorded_field_is_shown_and_the_others_are_counted() {
    let site = Site::new("");
    let fields = (10..70).map(|number| format!("--field=f{number}=x"));

    site.ctl("user add ana --no-password").args(fields).ok();

    let sentence = last_sentence(&site);
    assert_eq!(sentence.matches(" = ").count(), 50);
    assert!(sentence.ends_with(" and 10 more"), "{sentence}");
}

#[test]
fn a_long_list_ends_with_a_count() {
    let site = Site::new("");
    site.ctl("group add staff").ok();
    let names: Vec<_> = (1..=25).map(|number| format!("u{number}")).collect();

    let after = json!({"users": names});
    plant(&site, "group.add-user", "null", &after.to_string());

    assert!(last_sentence(&site).ends_with(" u19, u20 and 5 more to ana"));
}

#[test]
fn what_a_later_release_may_write_is_shown_as_json() {
    let site = Site::new("");
    site.ctl("group add staff").ok();

    for (action, after) in [
        ("user.adopt", r#"{"by":"bea"}"#),
        ("user.enable", r#"{"mood":"glad"}"#),
        ("login.success", r#"{"second_factor":"passkey"}"#),
        ("rule.set", r#"{"users":7}"#),
        ("group.add", "[1]"),
    ] {
        plant(&site, action, "{}", after);

        assert_eq!(last_sentence(&site), format!("ana: {{}} -> {after}"));
    }
}
