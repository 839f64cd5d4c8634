//! RAD Server's `emsserver.ini`, as one more layer. What could change who gets in is honoured or refused.

mod lines;
mod meaning;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ems_domain::quoted;

use self::lines::Content;
pub(crate) use self::lines::without_comment;
use self::meaning::{AUTHORIZATION, CONNECTION, HONOURED, Meaning, REDIRECT};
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
    let is_server_header = |content| matches!(content, Content::Header(name) if name.to_ascii_lowercase().starts_with("server."));
    if !lines::lines(text).any(|line| is_server_header(line.content)) {
        let message = "this is not an emsserver.ini: it has no [Server.Keys], [Server.Authorization] or other [Server.*] section";
        return draft.error(&Place::Named(path.clone()), message);
    }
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
            Content::Header(name) => section = enter(draft, name, &place),
            Content::BrokenHeader => {
                draft.error(
                    &place,
                    "a section header is a name between [ and ], alone on its line",
                );
                section = Section::Refused;
            }
            Content::Stray(text) => stray(draft, section, text, &place),
            Content::Pair {
                key,
                value,
                value_column,
            } => {
                read_pair(
                    draft,
                    section,
                    Pair {
                        key,
                        value,
                        place,
                        value_place: at(value_column),
                    },
                    &mut found,
                );
            }
        }
    }
    let https = found
        .get("HTTPS")
        .is_some_and(|(_, pair)| SettingValue::untyped(pair.value, folder).boolean() == Ok(true));
    for (key, (meaning, pair)) in &found {
        if !https && matches!(meaning, Meaning::TlsFile(_) | Meaning::KeyPassword) {
            draft.unused.push(format!("[{CONNECTION}] {key}"));
        } else if let Err(fault) = honour(draft, key, *meaning, pair, folder) {
            draft.error(&pair.value_place, format!("{key} {fault}"));
        }
    }
}

fn enter<'a>(draft: &mut Draft, name: &'a str, place: &Place) -> Section<'a> {
    match (
        meaning::honoured_section(name),
        meaning::nearly_honoured_section(name),
    ) {
        (Some(section), _) => Section::Honoured(section),
        (None, Some(meant)) => {
            draft.error(
                place,
                format!("unknown section {}; did you mean [{meant}]?", quoted(name)),
            );
            Section::Refused
        }
        (None, None) => Section::Other(name),
    }
}

fn stray(draft: &mut Draft, section: Section<'_>, text: &str, place: &Place) {
    match (
        meaning::honoured_section(text.trim_end_matches(']')),
        section,
    ) {
        (Some(meant), _) => draft.error(
            place,
            format!("a section header needs both brackets: [{meant}]"),
        ),
        (None, Section::Honoured(_)) => {
            draft.error(
                place,
                "expected Key=Value on one line; a comment starts with ; or #",
            );
        }
        (None, _) => {}
    }
}

fn read_pair<'a>(draft: &mut Draft, section: Section<'_>, pair: Pair<'a>, found: &mut Found<'a>) {
    let name = match section {
        Section::Refused => return,
        Section::Honoured(AUTHORIZATION) => {
            return draft.add_rule_text(pair.key, pair.value, &pair.place, &pair.value_place);
        }
        Section::Honoured(REDIRECT) => {
            return match meaning::destination(pair.value) {
                Some(destination) => draft.add_redirect(pair.key, &destination, &pair.place),
                None => draft.error(
                    &pair.value_place,
                    r#"a redirect is written {"destination": "Resource"}, with nothing else in it"#,
                ),
            };
        }
        Section::Honoured(name) => name,
        Section::Other(name) => name,
    };
    match HONOURED
        .iter()
        .find(|row| row.0 == name && row.1.eq_ignore_ascii_case(pair.key))
    {
        Some(_) if pair.value.is_empty() => {}
        Some((_, key, meaning)) => match found.get(key) {
            Some((_, earlier)) if earlier.value != pair.value => {
                let message = format!(
                    "{key} already has a different value, at {}; keep one of them",
                    earlier.place.origin()
                );
                draft.error(&pair.place, message);
            }
            _ => drop(found.insert(key, (*meaning, pair))),
        },
        None => match meaning::objection(name, pair.key, pair.value) {
            Some(objection) => draft.error(&pair.place, objection),
            None if pair.value.is_empty() => {}
            None => draft.unused.push(format!("[{name}] {}", pair.key)),
        },
    }
}

fn honour(
    draft: &mut Draft,
    key: &str,
    meaning: Meaning,
    pair: &Pair<'_>,
    folder: &Path,
) -> Result<(), Fault> {
    let input = SettingValue::untyped(pair.value, folder);
    match meaning {
        Meaning::Setting(setting) | Meaning::TlsFile(setting) => {
            draft.set(setting, key, input, &pair.value_place)
        }
        Meaning::Origins => {
            let origins = SettingValue::untyped(&pair.value.replace([';', ' '], ","), folder);
            draft.set("server.cors_origins", key, origins, &pair.value_place);
        }
        Meaning::Https if input.boolean()? => draft.https_wanted = Some(pair.place.clone()),
        Meaning::Https => {}
        Meaning::KeyPassword => {
            let advice = "cannot be used: decrypt the key (`openssl pkey -in KEY -out NEW`), protect it by its file's mode, and clear this";
            return Err(advice.to_owned());
        }
        Meaning::Port => draft
            .settings
            .server
            .listen
            .set_port(input.number(0..=u16::MAX.into())?),
        Meaning::IdleSeconds => {
            let seconds = input.number(0..=i32::MAX as u64)?;
            draft.settings.policy.sessions.idle_timeout =
                (seconds > 0).then(|| Duration::from_secs(seconds));
            draft
                .written
                .note(Topic::Setting("sessions.idle_timeout"), &pair.place);
        }
    }
    Ok(())
}
