//! A file saved another ordinary way reads like the clean one.

use crate::{load_files, rules};

const INI: &str =
    "[Server.Keys]\nAppSecret=clé\n[Server.Authorization]\nUsers={\"groups\": [\"Direção\"]}\n";
const TOML: &str =
    "[keys]\napp_secret=\"clé\"\n[authorization]\nUsers={ groups = [\"Direção\"] }\n";

fn savings(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{text}");
    let windows_1252 = text.chars().map(|c| c as u8).collect();

    let mut savings = vec![
        windows_1252,
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
    ];

    let texts = [
        marked,
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.replace('\n', "\r\r\n"),
        text.replace('\n', " \t\n\t "),
        text.replace('\n', "\n\u{a0}\u{200b}")
            .replace('=', "\u{a0}=\u{a0}"),
        text.trim_end().to_owned(),
        format!("{text}\u{1a}"),
    ];
    savings.extend(texts.map(String::into_bytes));

    savings
}

#[test]
fn encodings_line_ends_and_spacing_make_no_difference() {
    for (name, text) in [("a.ini", INI), ("a.toml", TOML)] {
        for bytes in savings(text) {
            let loaded = load_files(&[(name, &bytes)]).unwrap();
            let app_secret = &loaded.settings.keys.app_secret;
            let origin = loaded.settings.policy.rules[0].origin.to_string();

            assert_eq!(
                rules(&loaded),
                [r#"Users={"groups":["Direção"]}"#],
                "{bytes:?}"
            );
            assert!(app_secret.accepts("clé".as_bytes()), "{bytes:?}");
            assert!(origin.ends_with(":4"), "{bytes:?}");
        }
    }
}

#[test]
fn a_file_that_is_no_text_is_refused_by_name() {
    let huge = vec![b' '; (16 << 20) + 1];

    for (bytes, says) in [
        (&b"\xEF\xBB\xBF[keys]\xFF"[..], "damaged"),
        (b"[keys]\n\n\n\n\n\n\n\n\n\n\0", "NUL"),
        (&huge, "16 MiB"),
    ] {
        let message = load_files(&[("a.toml", bytes)]).unwrap_err().to_string();

        assert!(message.contains("a.toml"), "{message}");
        assert!(message.contains(says), "{message}");
    }
}
