//! The forms that a file may take, and files with mistakes.

use ems_testkit::Site;
use serde_json::json;

use super::{import, import_with, imported};

const CLEAN: &str = "username,password,groups,Città\n\
    renée,\"pass,word;1\",\"Direção, all\",Setúbal\n\
    007,second-pass,all,=2+2\n";

const FROM_EXCEL: &str = "Staff, by town;;;\r\n\
    ;;;\r\n\
    User Name;PASSWORD;Groups;Città\r\n\
    renée;\"pass,word;1\";Direção, all;Setúbal\r\n\
    ;;;\r\n\
    007;second-pass;all;=2+2\r\n";

const WITH_BARS: &str = "Città | user_name | Groups | Password\n\
    Setúbal | renée | Direção,all | pass,word;1\n\
    '=2+2 | 007 | all | \"second-pass\" ";

const WITH_SPACES: &str = "\"username\", \"password\", \"groups\", \"Città\"\n\
    \"renée\", \"pass,word;1\", \"Direção,all\", \"Setúbal\"\n\
    007, second-pass, all, =2+2";

const JSON_LINES: &str = concat!(
    r#"{"username":"renée","password":"pass,word;1","groups":["Direção","all"],"#,
    r#""Città":"Setúbal"}"#,
    "\r\n\r\n",
    r#"{"username":"007","password":"second-pass","groups":["ALL"],"#,
    r#""Città":"=2+2","disabled":null}"#,
);

fn latin_1(text: &str) -> Vec<u8> {
    text.chars().map(|c| c as u8).collect()
}

fn utf_16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// The same two users, as different programs save them.
fn savings() -> [Vec<u8>; 9] {
    // The semicolon in the password is no separator.
    let with_tabs = FROM_EXCEL.replace(';', "\t").replace("word\t", "word;");

    [
        CLEAN.into(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r")).into(),
        format!("sep=,\n{}", CLEAN.trim_end().replace("007", "=\"007\"")).into(),
        CLEAN.replace('\n', ",\n\n").into(),
        latin_1(FROM_EXCEL),
        utf_16(&format!("\u{feff}{with_tabs}")),
        WITH_BARS.into(),
        WITH_SPACES.into(),
        JSON_LINES.into(),
    ]
}

#[test]
fn however_a_sheet_was_saved_it_gives_the_same_users() {
    let site = Site::new("");
    let server = site.server();
    let expected = [
        json!({
            "username": "renée",
            "groups": ["all", "Direção"],
            "disabled": false,
            "Città": "Setúbal",
        }),
        json!({"username": "007", "groups": ["all"], "disabled": false, "Città": "=2+2"}),
    ];

    for bytes in savings() {
        site.database.sql("DELETE FROM ems.users");

        import(&site, &bytes).exits(0, "Imported 2 users");

        let file = String::from_utf8_lossy(&bytes);
        assert_eq!(imported(&site), expected, "{file}");
        server.try_login("renée", "pass,word;1").is(201);
        server.try_login("007", "second-pass").is(201);
    }
}

#[test]
fn another_code_page_is_refused_rather_than_misread() {
    let site = Site::new("");
    let cases: [(&[u8], &str); 5] = [
        (b"\xC8\xE2\xE0\xED \xCF\xE5\xF2\xF0\xEE\xE2", "--encoding"),
        (b"Pawe\xB3 W\xB9sik", "--encoding"),
        (b"jo\xC6o", "--encoding"),
        (b"jo\x8Bo", "--encoding"),
        (b"Zo\xC3\xAB\nRen\xC3\xA9e\nJos\xE9", "line 4"),
    ];

    for (names, says) in cases {
        import(&site, [b"username\n", names].concat()).exits(1, says);
    }
}

#[test]
fn another_code_page_is_read_when_it_is_named() {
    let site = Site::new("");
    let sheet = b"username\n\xC8\xE2\xE0\xED";

    import_with(&site, "--encoding windows-1251", sheet).ok();

    site.ctl("user show иван").ok();
}

/// A site with the user ana, and a dump of its database.
fn site_and_dump() -> (Site, String) {
    let site = Site::new("");
    site.add_user("ana");
    let dump = site.database.dump();
    (site, dump)
}

#[test]
fn every_bad_row_is_reported_and_nothing_is_imported() {
    let (site, before) = site_and_dump();
    let sheet = "username,password,password_hash,groups,disabled\n\
        good,,,new,\n\
        ANA,,,,\n\
        \"two\nlines\",,,,\n\
        Good,,,,\n\
        a,hunter2,,,\n\
        b,,$2b$04$cut,,\n\
        c,,,*,\n\
        d,,,,perhaps\n\
        e,,,,,extra\n\
        f, hunter2 hunter2,,,\n\
        Total: 9\n\
        ,,,x,\n\
        \"g,,,,\n";

    let report = import(&site, sheet).exits(1, "12 bad rows").stderr;

    let expected = [
        "3: the user name \"ANA\" is taken",
        "4: ",
        "6: the user name \"Good\" is already on line 2",
        "7: ",
        "8: ",
        "9: ",
        "10: ",
        "11: ",
        "12: ",
        "13: ",
        "14: ",
        "15: ",
    ];
    let faults: Vec<_> = report
        .lines()
        .filter(|line| !line.contains("12 bad rows"))
        .collect();
    assert_eq!(faults.len(), expected.len(), "{report}");

    for (line, start) in faults.iter().zip(expected) {
        assert!(line.starts_with(&format!("-: line {start}")), "{report}");
    }
    assert!(!report.contains("hunter2"));
    assert_eq!(site.database.dump(), before);
}

#[test]
fn a_file_that_cannot_be_used_is_explained_and_nothing_is_imported() {
    let (site, before) = site_and_dump();

    for (file, says) in [
        ("", "no header"),
        ("name,password\nbob,x", "no header"),
        ("username,Initial Password\nbob,x", "readable field"),
        ("username,password,Password\nbob,x,y", "built-in key"),
        ("[{\"username\":\"bob\"}]", "JSON array"),
        ("{\"username\":\"bob\"}\n{\"username\":", "line 2"),
        ("PK\u{3}\u{4}", "workbook"),
    ] {
        import(&site, file).exits(1, says);
    }

    assert_eq!(site.database.dump(), before);
}

#[test]
fn a_dry_run_says_what_it_would_import_and_imports_nothing() {
    let (site, before) = site_and_dump();

    let summary = "Would import 2 users, and the new groups \"Direção\", \"all\"";
    import_with(&site, "--dry-run", CLEAN).exits(0, summary);

    assert_eq!(site.database.dump(), before);
}

#[test]
fn numbers_that_grow_in_the_database_count_as_they_come_back() {
    let site = Site::new("");
    let numbers = "1e-9,".repeat(5_900);
    let user = format!(r#"{{"username": "ana", "a": [{numbers}0]}}"#);

    import(&site, user).exits(1, "64 KiB");
}
