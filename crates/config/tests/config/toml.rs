use crate::{assert_lines, errors, load, rules};

#[test]
fn a_dotted_key_means_the_same_quoted_or_not() {
    let expected = [
        r#"Users={"users":["*"]}"#,
        r#"Users.AddUser={"groups":["admin"]}"#,
    ];

    for text in [
        "[authorization]\nUsers = { users = ['*'] }\n\"Users.AddUser\" = { groups = ['admin'] }",
        "[authorization]\nUsers.users = ['*']\nUsers.AddUser = { groups = ['admin'] }",
        "[authorization.Users]\nusers = ['*']\n[authorization.Users.AddUser]\ngroups = ['admin']",
        "[authorization]\nUsers = '{\"users\": [\"*\"]}'\n'Users.AddUser'.groups = ['admin']",
    ] {
        assert_eq!(rules(&load("a.toml", text).unwrap()), expected, "{text}");
    }
}

#[test]
fn an_unquoted_key_of_an_endpoint_makes_no_rule_for_its_resource() {
    let loaded = load("a.toml", "[authorization]\nUsers.AddUser = {}").unwrap();

    assert_eq!(rules(&loaded), [r#"Users.AddUser={"public":false}"#]);
}

#[test]
fn where_toml_forbids_the_unquoted_key_the_error_says_to_quote_it() {
    for lines in [
        "Users = {}\nUsers.AddUser = {}",
        "Users.AddUser = {}\nUsers = {}",
    ] {
        let text = format!("[authorization]\n{lines}");

        assert_lines(&errors("a.toml", &text), &[(3, "quote")]);
    }
}

#[test]
fn every_error_is_reported_with_a_suggestion() {
    let text = "\
        [server]\n\
        lisen = 'x'\n\
        cost = 4\n\
        root = 'a/../b'\n\
        [acess]\n\
        [passwords]\n\
        cost = 3\n\
        [sessions]\n\
        idle_timeout = 60\n\
        [authorization]\n\
        A = { group = ['x'] }\n\
        B = { public = 'yes' }\n\
        'Country.Wipe' = {}\n\
        [resources.Country]\n\
        reply = 1\n\
        [resources.Users]\n\
        reply = 1\n\
        [resources.Empty]";
    let expected = [
        (2, "server.listen"),
        (3, "passwords.cost"),
        (4, "URL path"),
        (5, "\"access\""),
        (7, "from 4 to 20"),
        (9, "unit"),
        (11, "\"groups\""),
        (12, "true or false"),
        (13, "cannot be enforced"),
        (16, "built-in"),
        (18, "needs a reply"),
    ];

    assert_lines(&errors("a.toml", text), &expected);
}

#[test]
fn a_broken_line_is_not_echoed() {
    for line in [
        "master_secret = hunter2",
        "master_secret = \"hunter2",
        "master_secret = { a = 'hunter2' }",
    ] {
        let text = format!("[keys]\n{line}");

        let message = load("a.toml", &text).unwrap_err().to_string();

        assert!(message.contains("a.toml:2:"), "{message}");
        assert!(!message.contains("hunter2"), "{message}");
    }
}

#[test]
fn thousands_of_tables_that_are_appended_again_are_refused_at_the_first() {
    let tables: String = (0..2_000)
        .map(|number| format!("[authorization.R{number}]\npublic = true\n"))
        .collect();

    assert_lines(
        &errors("a.toml", &tables.repeat(2)),
        &[(4_001, "defined twice")],
    );
}

#[test]
fn repeated_tables_are_found_whatever_stands_beside_or_before_them() {
    let tables = |comment: &str| -> String {
        (0..2_000)
            .map(|number| format!("[authorization.R{number}] # {comment}\npublic = true\n"))
            .collect()
    };
    let before = format!(
        "resources.Text.reply = \'\'\'\n{}\'\'\'\n",
        "[same]\n".repeat(1_100)
    );

    let file = format!("{before}{}{}", tables("old"), tables("new"));

    assert_lines(&errors("a.toml", &file), &[(5_103, "defined twice")]);
}

#[test]
fn repeated_lines_of_an_array_are_no_tables() {
    let rows = "[1, 2],\n".repeat(2_000);

    assert!(load("a.toml", &format!("resources.Grid.reply = [\n{rows}]")).is_ok());
}

#[test]
fn the_outage_grace_is_off_unless_it_is_a_time() {
    let grace = |text: &str| load("a.toml", text).unwrap().settings.database.outage_grace;

    let five_minutes = std::time::Duration::from_secs(300);
    assert_eq!(grace("database.outage_grace = '5m'"), Some(five_minutes));
    assert_eq!(grace("database.outage_grace = 'off'"), None);
    assert_eq!(grace("database.outage_grace = '0s'"), None);
    assert_eq!(grace(""), None);
}

#[test]
fn an_outage_grace_without_an_end_or_a_unit_is_refused() {
    for value in ["'never'", "300", "true"] {
        let text = format!("database.outage_grace = {value}");

        assert_lines(&errors("a.toml", &text), &[(1, "\"off\"")]);
    }
}

#[test]
fn a_windows_path_in_double_quotes_gets_advice() {
    for path in [r"C:\Users\ems", r"C:\data", r"C:\temp\new", r"C:\ems\x"] {
        let text = format!("database.data_dir = \"{path}\"");

        assert_lines(&errors("a.toml", &text), &[(1, "in single quotes")]);
    }
    assert!(load("a.toml", r"database.data_dir = 'C:\temp\new'").is_ok());
}

#[test]
fn a_time_in_months_is_taken_with_a_warning() {
    let loaded = load("ems.toml", "sessions.idle_timeout = '30M'").unwrap();

    assert_lines(&loaded.warnings, &[(1, "means months")]);
}

#[test]
fn a_comment_in_a_secret_file_is_warned_of() {
    let loaded = crate::load_files(&[
        ("ems.toml", b"keys.master_secret_file = 'master'"),
        (
            "master",
            b"# replaced last spring\na secret that is long enough",
        ),
    ]);

    assert_lines(&loaded.unwrap().warnings, &[(1, "looks like a comment")]);
}
