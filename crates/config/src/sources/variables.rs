//! Environment variables as a layer: `EMS_SERVER_LISTEN` sets `server.listen`.

use std::collections::BTreeMap;
use std::path::Path;

use ems_domain::did_you_mean;

use crate::draft::Draft;
use crate::setting_value::SettingValue;
use crate::{Place, table};

/// The key of each setting, by the name of its variable.
type KnownVariables = BTreeMap<String, String>;

pub(super) fn of_process() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os().map(|(name, value)| {
        let name = name.to_string_lossy().into_owned();
        let value = value.to_string_lossy().into_owned();
        (name, value)
    })
}

pub(super) fn apply(draft: &mut Draft, variables: &BTreeMap<String, String>) {
    let known = known_variables();

    for (name, text) in variables {
        let place = Place::Named(name.as_str().into());

        let Some(key) = known.get(name) else {
            report_unknown(draft, name, &known, &place);
            continue;
        };
        if variables.contains_key(&format!("{name}_FILE")) {
            draft.error(&place, format!("{name}_FILE is set too; keep one"));
            continue;
        }

        let value = SettingValue::untyped(text, Path::new(""));
        draft.set(key, "the value", value, &place);
    }
}

fn known_variables() -> KnownVariables {
    let mut known = KnownVariables::new();
    for key in table::keys() {
        let name = format!("EMS_{}", key.replace('.', "_").to_ascii_uppercase());
        known.insert(name, key);
    }

    known.insert("EMS_DATA_DIR".to_owned(), "database.data_dir".to_owned());
    known
}

/// Says nothing of a variable outside the sections of the settings, such as `EMS_CONFIG`.
fn report_unknown(draft: &mut Draft, name: &str, known: &KnownVariables, place: &Place) {
    let is_in_a_section = known
        .keys()
        .any(|other| section_of(other) == section_of(name));
    if !is_in_a_section {
        return;
    }

    let suggestion = did_you_mean(name, known.keys());
    let message = format!("this variable sets nothing{suggestion}");
    if name.starts_with("EMS_KEYS_") {
        // A misspelt key would leave the server without it.
        draft.error(place, message);
    } else {
        draft.warn(place, message);
    }
}

/// The `SERVER` of `EMS_SERVER_LISTEN`.
fn section_of(name: &str) -> Option<&str> {
    name.split('_').nth(1)
}
