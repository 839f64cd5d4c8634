//! RAD Server's `emsserver.ini`, as one more layer. What could change who gets in is honoured or
//! refused.

mod lines;
mod meaning;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ems_domain::quoted;

use self::lines::Content;
pub(crate) use self::lines::without_comment;
use self::meaning::{AUTHORIZATION, CONNECTION, Meaning, REDIRECT};
use crate::Place;
use crate::draft::Draft;
use crate::setting_value::{Fault, SettingValue};
use crate::written::Topic;

#[derive(Clone, Copy)]
enum Section<'a> {
    Honoured(&'static str),
    Other(&'a str),
    /// Its header was refused; complaints about its lines would only bury that.
    Refused,
}

struct Pair<'a> {
    key: &'a str,
    value: &'a str,
    place: Place,
    value_place: Place,
}

/// By the honoured key's proper spelling.
type Found<'a> = BTreeMap<&'static str, (Meaning, Pair<'a>)>;

pub(crate) fn apply(draft: &mut Draft, path: &Arc<str>, folder: &Path, text: &str) {
    if !has_server_section(text) {
        return draft.error(
            &Place::Named(path.clone()),
            "this is not an emsserver.ini: it has no [Server.Keys], [Server.Authorization] or \
             other [Server.*] section",
        );
    }

    // All lines are read first, since HTTPS decides whether the keys about TLS count.
    let found = read_lines(draft, path, text);
    honour_all(draft, &found, folder);

    if found.contains_key("Resources") {
        draft.root_of_ini = Some(draft.settings.policy.root.clone());
    }
}

fn has_server_section(text: &str) -> bool {
    lines::lines(text).any(|line| match line.content {
        Content::Header(name) => name.to_ascii_lowercase().starts_with("server."),
        _ => false,
    })
}

/// Adds the rules and redirects to the draft, and returns the settings.
fn read_lines<'a>(draft: &mut Draft, path: &Arc<str>, text: &'a str) -> Found<'a> {
    let mut section = Section::Other("");
    let mut found = Found::new();

    for line in lines::lines(text) {
        let at = |column| Place::Line {
            path: path.clone(),
            line: line.number,
            column,
        };
        let place = at(line.column);

        match line.content {
            Content::Header(name) => section = enter_section(draft, name, &place),
            Content::BrokenHeader => {
                let message = "a section header is a name between [ and ], alone on its line";
                draft.error(&place, message);
                section = Section::Refused;
            }
            Content::Stray(text) => report_stray(draft, section, text, &place),
            Content::Pair {
                key,
                value,
                value_column,
            } => {
                let pair = Pair {
                    key,
                    value,
                    place,
                    value_place: at(value_column),
                };
                read_pair(draft, section, pair, &mut found);
            }
        }
    }

    found
}

fn enter_section<'a>(draft: &mut Draft, name: &'a str, place: &Place) -> Section<'a> {
    if let Some(section) = meaning::honoured_section(name) {
        return Section::Honoured(section);
    }

    if let Some(meant) = meaning::nearly_honoured_section(name) {
        let message = format!("unknown section {}; did you mean [{meant}]?", quoted(name));
        draft.error(place, message);
        return Section::Refused;
    }

    Section::Other(name)
}

fn report_stray(draft: &mut Draft, section: Section<'_>, text: &str, place: &Place) {
    if let Some(meant) = meaning::honoured_section(text.trim_end_matches(']')) {
        let message = format!("a section header needs both brackets: [{meant}]");
        draft.error(place, message);
    } else if matches!(section, Section::Honoured(_)) {
        let message = "expected Key=Value on one line; a comment starts with ; or #";
        draft.error(place, message);
    }
}

fn read_pair<'a>(draft: &mut Draft, section: Section<'_>, pair: Pair<'a>, found: &mut Found<'a>) {
    match section {
        Section::Refused => {}
        Section::Honoured(AUTHORIZATION) => {
            draft.add_rule_text(pair.key, pair.value, &pair.place, &pair.value_place);
        }
        Section::Honoured(REDIRECT) => read_redirect(draft, &pair),
        Section::Honoured(name) | Section::Other(name) => read_setting(draft, name, pair, found),
    }
}

fn read_redirect(draft: &mut Draft, pair: &Pair<'_>) {
    match meaning::destination(pair.value) {
        Some(destination) => draft.add_redirect(pair.key, &destination, &pair.place),
        None => draft.error(
            &pair.value_place,
            r#"a redirect is written {"destination": "Resource"}, with nothing else in it"#,
        ),
    }
}

fn read_setting<'a>(draft: &mut Draft, section: &str, pair: Pair<'a>, found: &mut Found<'a>) {
    let Some(honoured) = meaning::honoured_key(section, pair.key) else {
        return report_unknown_key(draft, section, &pair);
    };
    if pair.value.is_empty() {
        return;
    }

    let key = honoured.key;
    if let Some((_, earlier)) = found.get(key)
        && earlier.value != pair.value
    {
        let origin = earlier.place.origin();
        let message = format!("{key} already has a different value, at {origin}; keep one of them");
        return draft.error(&pair.place, message);
    }

    found.insert(key, (honoured.meaning, pair));
}

fn report_unknown_key(draft: &mut Draft, section: &str, pair: &Pair<'_>) {
    if let Some(objection) = meaning::objection(section, pair.key, pair.value) {
        draft.error(&pair.place, objection);
    } else if !pair.value.is_empty() {
        draft.unused.push(format!("[{section}] {}", pair.key));
    }
}

fn honour_all(draft: &mut Draft, found: &Found<'_>, folder: &Path) {
    let is_https = match found.get("HTTPS") {
        Some((_, pair)) => SettingValue::untyped(pair.value, folder).boolean() == Ok(true),
        None => false,
    };

    for (key, (meaning, pair)) in found {
        let needs_https = matches!(meaning, Meaning::TlsFile(_) | Meaning::KeyPassword);
        if needs_https && !is_https {
            draft.unused.push(format!("[{CONNECTION}] {key}"));
            continue;
        }

        if let Err(fault) = honour(draft, key, *meaning, pair, folder) {
            draft.error(&pair.value_place, format!("{key} {fault}"));
        }
    }
}

fn honour(
    draft: &mut Draft,
    key: &str,
    meaning: Meaning,
    pair: &Pair<'_>,
    folder: &Path,
) -> Result<(), Fault> {
    let value = SettingValue::untyped(pair.value, folder);

    match meaning {
        Meaning::Setting(setting) | Meaning::TlsFile(setting) => {
            draft.set(setting, key, value, &pair.value_place);
        }
        Meaning::Origins => {
            let origins = SettingValue::untyped(&pair.value.replace([';', ' '], ","), folder);
            draft.set("server.cors_origins", key, origins, &pair.value_place);
        }
        Meaning::Https => {
            if value.boolean()? {
                draft.https_wanted = Some(pair.place.clone());
            }
        }
        Meaning::KeyPassword => {
            let advice = "cannot be used: decrypt the key (`openssl pkey -in KEY -out NEW`), \
                          protect it by its file's mode, and clear this";
            return Err(advice.to_owned());
        }
        Meaning::Port => {
            let port = value.number(0..=u16::MAX.into())?;
            draft.settings.server.listen.set_port(port);

            // Not the setting's place: a warning about the address must not point to this line.
            let topic = Topic::Setting("server.listen");
            draft.written.note(topic, &pair.place);
        }
        Meaning::IdleSeconds => {
            let seconds = value.number(0..=i32::MAX as u64)?;
            let timeout = (seconds > 0).then(|| Duration::from_secs(seconds));
            draft.settings.policy.sessions.idle_timeout = timeout;

            let topic = Topic::Setting("sessions.idle_timeout");
            draft.written.note(topic, &pair.place);
        }
    }

    Ok(())
}
