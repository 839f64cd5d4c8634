use ems_testkit::{PASSWORD, Site};
use serde_json::{Value, json};

const CLEAN: &str = "username,password,groups,Città\nrenée,\"pass,word;1\",\"Direção, all\",Setúbal\n007,second-pass,all,=2+2\n";

/// The exported users, less what differs from one import to the next.
fn imported(site: &Site) -> Vec<Value> {
    let strip = |line| {
        let mut user: Value = serde_json::from_str(line).unwrap();
        user.as_object_mut()
            .unwrap()
            .retain(|key, _| !key.starts_with('_'));
        user
    };
    site.ctl("user export --json")
        .ok()
        .stdout
        .lines()
        .map(strip)
        .collect()
}

#[test]
fn however_a_sheet_was_saved_it_gives_the_same_users() {
    let excel = "Staff, by town;;;\r\n;;;\r\nUser Name;PASSWORD;Groups;Città\r\nrenée;\"pass,word;1\";Direção, all;Setúbal\r\n;;;\r\n007;second-pass;all;=2+2\r\n";
    let savings: [Vec<u8>; 9] = [
        CLEAN.into(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r")).into(),
        format!("sep=,\n{}", CLEAN.trim_end().replace("007", "=\"007\"")).into(),
        CLEAN.replace('\n', ",\n\n").into(),
        excel.chars().map(|c| c as u8).collect(),
        format!("\u{feff}{}", excel.replace(';', "\t").replace("word\t", "word;")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "Città | user_name | Groups | Password\nSetúbal | renée | Direção,all | pass,word;1\n'=2+2 | 007 | all | \"second-pass\" ".into(),
        "\"username\", \"password\", \"groups\", \"Città\"\n\"renée\", \"pass,word;1\", \"Direção,all\", \"Setúbal\"\n007, second-pass, all, =2+2".into(),
        [
            r#"{"username":"renée","password":"pass,word;1","groups":["Direção","all"],"Città":"Setúbal"}"#,
            r#"{"username":"007","password":"second-pass","groups":["ALL"],"Città":"=2+2","disabled":null}"#,
        ]
        .join("\r\n\r\n")
        .into(),
    ];
    let expected = [
        json!({"username": "renée", "groups": ["all", "Direção"], "disabled": false, "Città": "Setúbal"}),
        json!({"username": "007", "groups": ["all"], "disabled": false, "Città": "=2+2"}),
    ];
    let site = Site::new("");
    let server = site.server();
    for bytes in savings {
        site.database.sql("DELETE FROM ems.users");
        site.ctl("user import -")
            .stdin(&bytes)
            .exits(0, "Imported 2 users");
        assert_eq!(
            imported(&site),
            expected,
            "{}",
            String::from_utf8_lossy(&bytes)
        );
        server.try_login("renée", "pass,word;1").is(201);
        server.try_login("007", "second-pass").is(201);
    }
}

#[test]
fn another_code_page_is_refused_rather_than_misread() {
    let site = Site::new("");
    for (name, says) in [
        (
            &b"\xC8\xE2\xE0\xED \xCF\xE5\xF2\xF0\xEE\xE2"[..],
            "--encoding",
        ),
        (b"Pawe\xB3 W\xB9sik", "--encoding"),
        (b"jo\xC6o", "--encoding"),
        (b"jo\x8Bo", "--encoding"),
        (b"Zo\xC3\xAB\nRen\xC3\xA9e\nJos\xE9", "line 4"),
    ] {
        site.ctl("user import -")
            .stdin([b"username\n", name].concat())
            .exits(1, says);
    }
    site.ctl("user import - --encoding windows-1251")
        .stdin(b"username\n\xC8\xE2\xE0\xED")
        .ok();
    site.ctl("user show иван").ok();
}

#[test]
fn every_bad_row_is_reported_and_nothing_is_imported() {
    let site = Site::new("");
    site.add_user("ana");
    let before = site.database.dump();
    let sheet = "username,password,password_hash,groups,disabled\ngood,,,new,\nANA,,,,\n\"two\nlines\",,,,\nGood,,,,\na,hunter2,,,\n\
        b,,$2b$04$cut,,\nc,,,*,\nd,,,,perhaps\ne,,,,,extra\nf, hunter2 hunter2,,,\nTotal: 9\n,,,x,\n\"g,,,,\n";
    let report = site
        .ctl("user import -")
        .stdin(sheet)
        .exits(1, "12 bad rows")
        .stderr;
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
    assert!(
        report
            .lines()
            .zip(expected)
            .all(|(line, start)| line.starts_with(&format!("-: line {start}"))),
        "{report}"
    );
    assert!(!report.contains("hunter2"));
    for (file, says) in [
        ("", "no header"),
        ("name,password\nbob,x", "no header"),
        ("username,Initial Password\nbob,x", "readable field"),
        ("username,password,Password\nbob,x,y", "built-in key"),
        ("[{\"username\":\"bob\"}]", "JSON array"),
        ("{\"username\":\"bob\"}\n{\"username\":", "line 2"),
        ("PK\u{3}\u{4}", "workbook"),
    ] {
        site.ctl("user import -").stdin(file).exits(1, says);
    }
    site.ctl("user import - --dry-run").stdin(CLEAN).exits(
        0,
        "Would import 2 users, and the new groups \"Direção\", \"all\"",
    );
    assert_eq!(site.database.dump(), before);
}

#[test]
fn an_export_imports_back_unchanged_and_holds_no_formula() {
    let site = Site::new("");
    let users = [
        json!({"username": "=cmd|' /C calc'!A0", "password": PASSWORD, "groups": ["a,b", "100%25", "+x"], "@note": " two\r\nlines;=1 ", "empty": ""}),
        json!({"username": "'quoted", "disabled": true, "@note": "'=kept", "user_name": "\"x\""}),
    ];
    site.ctl("user import -")
        .stdin(users.map(|user| user.to_string()).join("\n"))
        .exits(0, "1 user cannot log in");
    let export = |options: &str| site.ctl(&format!("user export {options}")).ok().stdout;
    assert!(!(export("") + &export("--json")).contains("$2b$"));
    let sheet = export("--with-hashes");
    assert!(
        !sheet.split([',', ';', '\n']).any(|cell| cell
            .trim_start_matches(['"', ' '])
            .starts_with(['=', '+', '@'])),
        "{sheet}"
    );

    let (records, lines) = (imported(&site), export("--json --with-hashes"));
    for (file, options) in [(&lines, "--json --with-hashes"), (&sheet, "--with-hashes")] {
        site.database
            .sql("DELETE FROM ems.users; DELETE FROM ems.groups");
        site.ctl("user import -").stdin(file).ok();
        assert_eq!((&export(options), &imported(&site)), (file, &records));
    }
    let server = site.server();
    server.login("=cmd|' /C calc'!A0");
    site.ctl("user enable 'quoted").ok();
    server.try_login("'quoted", "").is(401);
}
