//! A file in a code page that we do not read draws a warning.

use ems_config::Diagnostic;
use encoding_rs::{
    Encoding, GBK, IBM866, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252, WINDOWS_1253,
};

use crate::{assert_lines, load_files};

/// The warnings, or else the errors.
fn diagnostics(name: &str, text: &str, encoding: &'static Encoding) -> Vec<Diagnostic> {
    let (bytes, ..) = encoding.encode(text);

    match load_files(&[(name, &bytes)]) {
        Ok(loaded) => loaded.warnings,
        Err(rejected) => rejected.errors,
    }
}

fn files_with_group(group: &str) -> [(&'static str, String); 2] {
    [
        (
            "a.ini",
            format!("[Server.Authorization]\nUsers={{\"groups\": [\"{group}\"]}}"),
        ),
        (
            "a.toml",
            format!("[authorization]\nUsers.groups = ['{group}']"),
        ),
    ]
}

#[test]
fn the_warning_names_the_line_and_the_likely_code_page() {
    for (name, text) in files_with_group("Продажи") {
        let found = diagnostics(name, &text, WINDOWS_1251);

        assert_lines(&found, &[(2, "windows-1251")]);
        assert!(found[0].message.contains("save the file as UTF-8"));
    }
}

#[test]
fn other_alphabets_and_short_names_are_noticed() {
    for (group, encoding) in [
        ("ИТ", WINDOWS_1251),
        ("Продажи", IBM866),
        ("Πωλήσεις", WINDOWS_1253),
        ("Sprzedaż i księgowość", WINDOWS_1250),
        ("営業部", SHIFT_JIS),
        ("销售部", GBK),
    ] {
        for (name, text) in files_with_group(group) {
            let found = diagnostics(name, &text, encoding);

            assert!(
                found.iter().any(|each| each.message.contains("as UTF-8")),
                "{group}: {found:?}"
            );
        }
    }
}

#[test]
fn western_names_draw_no_warning() {
    for group in [
        "Direção",
        "Geschäftsführung",
        "Équipe à Paris",
        "Þjónusta",
        "Päälliköt",
        "Año",
        "Ventes",
    ] {
        for (name, text) in files_with_group(group) {
            assert_lines(&diagnostics(name, &text, WINDOWS_1252), &[]);
        }
    }
}

#[test]
fn comments_in_an_ini_file_do_not_count() {
    let ini = "\
        ; Настройки сервера\n\
        [Server.Authorization] ; Правила\n\
        Users={\"public\": false} ; Продажи";

    assert_lines(
        &diagnostics("a.ini", ini, WINDOWS_1251),
        &[(3, "a comment after the rule")],
    );
}

#[test]
fn comments_in_a_toml_file_do_not_count() {
    let toml = "# Настройки сервера\n[authorization]\nUsers.groups = ['#1'] # Продажи";

    assert_lines(&diagnostics("a.toml", toml, WINDOWS_1251), &[]);
}
