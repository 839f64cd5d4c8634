//! Reading the sections `[ldap.NAME]` and `[oidc.NAME]`, and what the two have in common.

mod ldap;
mod oidc;
mod reader;

use std::sync::Arc;
use std::time::Duration;

use ems_domain::{Name, quoted};
use ems_policy::DeclaredSource;

use self::reader::Reader;
use crate::SourceSettings;
use crate::USUAL_OUTAGE_GRACE;
use crate::draft::{Draft, SourceKind};
use crate::setting_value::{Fault, SettingValue};

const USUAL_RECHECK: Duration = Duration::from_secs(30);
const SHORTEST_RECHECK: Duration = Duration::from_secs(1);

/// Turns the sections of all layers into settings.
pub(crate) fn declare(draft: &mut Draft) {
    for section in std::mem::take(&mut draft.login_sources).into_values() {
        let reader = &mut Reader::new(draft, &section);

        match section.kind {
            SourceKind::Ldap => {
                if let Some(directory) = ldap::read(reader) {
                    add_declared(draft, &directory.source);
                    draft.settings.directories.push(Arc::new(directory));
                }
            }
            SourceKind::Oidc => {
                if let Some(provider) = oidc::read(reader) {
                    add_declared(draft, &provider.source);
                    draft.settings.providers.push(Arc::new(provider));
                }
            }
        }
    }
}

fn add_declared(draft: &mut Draft, source: &SourceSettings) {
    draft.settings.policy.sources.push(source.declared.clone());
}

/// `groups` is the source's own setting of that name.
fn read_shared<T>(reader: &mut Reader<'_>, groups: &[(T, Name)]) -> SourceSettings {
    let recheck = reader.optional("recheck", recheck).unwrap_or(USUAL_RECHECK);
    let outage_grace = reader.optional("outage_grace", |value| value.duration());
    let outage_grace = outage_grace.unwrap_or(USUAL_OUTAGE_GRACE);

    if outage_grace < 2 * recheck {
        let fault = format!(
            "is {}, and must be at least twice recheck, which is {}. Otherwise sessions could end \
             between two good checks",
            humantime::format_duration(outage_grace),
            humantime::format_duration(recheck)
        );
        reader.error("outage_grace", fault);
    }

    let mut ours: Vec<_> = groups
        .iter()
        .map(|(_, ours)| ours.key().to_owned())
        .collect();
    ours.sort();
    ours.dedup();

    SourceSettings {
        declared: DeclaredSource {
            name: reader.source_name(),
            issuer: String::new(),
            has_uuids: false,
            groups: ours,
        },
        recheck,
        outage_grace,
    }
}

fn recheck(value: &SettingValue<'_>) -> Result<Duration, Fault> {
    let time = value.duration()?;
    if time < SHORTEST_RECHECK {
        return Err("must be one second or more".to_owned());
    }
    Ok(time)
}

fn is_anyone(value: &SettingValue<'_>) -> bool {
    value
        .text()
        .is_ok_and(|text| text.eq_ignore_ascii_case("anyone"))
}

/// The setting `groups`: each of theirs, with one of ours or a list of them.
fn group_map<T: Clone>(
    value: &SettingValue<'_>,
    parse_theirs: impl Fn(&str) -> Result<T, Fault>,
) -> Result<Vec<(T, Name)>, Fault> {
    let Some(table) = value.json.as_object() else {
        return Err(
            "must be a table from their groups to ours, such as { \"THEIRS\" = \"sales\" }"
                .to_owned(),
        );
    };

    let mut pairs = Vec::new();
    for (theirs, ours) in table {
        let ours = SettingValue {
            json: ours.clone(),
            ..*value
        };
        let Ok(names) = one_or_many(&ours) else {
            return Err(format!(
                "must give {} the name of a group here",
                quoted(theirs)
            ));
        };

        let theirs = parse_theirs(theirs)?;
        for name in names {
            let name = Name::parse(name).map_err(|cause| format!("cannot be used: {cause}"))?;
            pairs.push((theirs.clone(), name));
        }
    }
    Ok(pairs)
}

/// One text, or a list that is not empty.
fn one_or_many<'a>(value: &'a SettingValue<'_>) -> Result<Vec<&'a str>, Fault> {
    match value.strings() {
        Some(many) if many.is_empty() => Err("is an empty list".to_owned()),
        Some(many) => Ok(many),
        None => Ok(vec![filled(value)?]),
    }
}

fn filled<'a>(value: &'a SettingValue<'_>) -> Result<&'a str, Fault> {
    match value.text()? {
        "" => Err("is empty".to_owned()),
        text => Ok(text),
    }
}

fn text(value: &SettingValue<'_>) -> Result<String, Fault> {
    filled(value).map(str::to_owned)
}
