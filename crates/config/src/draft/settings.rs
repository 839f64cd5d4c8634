//! Applies one `section.key` setting to the draft.

use std::fmt::Display;

use ems_domain::{did_you_mean, quoted};

use super::Draft;
use crate::fixed_headers::fault_in_value;
use crate::setting_value::{Fault, SettingValue};
use crate::table::{self, Kind, Setting};
use crate::text::with_unix_line_ends;
use crate::written::Topic;
use crate::{Place, decode_text};

impl Draft {
    /// Applies one setting. `label` is what its author called it.
    pub(crate) fn set(&mut self, key: &str, label: &str, value: SettingValue<'_>, place: &Place) {
        let outcome = if let Some(setting) = table::find(key) {
            let value = if setting.kind == Kind::Headers {
                self.read_header_files(value)
            } else {
                Ok(value)
            };
            value.and_then(|value| self.apply(setting, label, &value, place))
        } else if let Some(setting) = table::find_by_file_key(key) {
            self.read_secret_file(value)
                .and_then(|secret| self.apply(setting, label, &secret, place))
        } else {
            return self.error(place, unknown_setting(key));
        };

        if let Err(fault) = outcome {
            self.error(place, format!("{label} {fault}"));
        }
    }

    fn apply(
        &mut self,
        setting: &Setting,
        label: &str,
        value: &SettingValue<'_>,
        place: &Place,
    ) -> Result<(), Fault> {
        // A blank secret overrides nothing, so that an unset shell variable cannot switch a key
        // off.
        if setting.is_secret() && value.is_blank() {
            if let Some(earlier) = self.place_of(setting.key)
                && !earlier.is_in_layer_of(place)
            {
                let message =
                    format!("{label} is blank, so the value from {earlier} stays in force");
                self.warn(place, message);
            }
            return Ok(());
        }

        (setting.read)(&mut self.settings, value)?;

        if let Some(weakness) = table::weakness(setting.key, value) {
            self.warn(place, format!("{label} {weakness}"));
        }
        if let Some(doubt) = value.doubt_about_months() {
            self.warn(place, format!("{label} {doubt}"));
        }

        self.record_place(setting, place);
        Ok(())
    }

    fn record_place(&mut self, setting: &Setting, place: &Place) {
        let key = setting.key;
        self.written.note(Topic::Setting(key), place);
        let earlier = self.places.insert(key, place.clone());

        let is_set_twice = earlier.is_some_and(|earlier| earlier.is_in_layer_of(place));
        if setting.is_secret() && is_set_twice {
            self.error(
                place,
                format!("{key} and {key}_file are both set; keep one"),
            );
        }
    }

    /// A table of headers, with each `{ file = "..." }` replaced by the secret in that file.
    pub(crate) fn read_header_files<'a>(
        &mut self,
        mut headers: SettingValue<'a>,
    ) -> Result<SettingValue<'a>, Fault> {
        let folder = headers.folder;

        for (name, value) in headers.json.as_object_mut().into_iter().flatten() {
            let source = value.as_object().filter(|table| table.len() == 1);
            let Some(path) = source.and_then(|table| table.get("file")?.as_str()) else {
                continue;
            };

            let about = |fault: &str| fault_in_value(name, fault);
            let path = SettingValue::untyped(path, folder);
            let secret = self.read_secret_file(path).map_err(|fault| about(&fault))?;
            if !secret.json.is_string() {
                return Err(about("names a file with several lines"));
            }
            *value = secret.json;
        }
        Ok(headers)
    }

    /// The secret in the file that `value` names: one value, or a list if there are several lines.
    pub(crate) fn read_secret_file<'a>(
        &mut self,
        value: SettingValue<'a>,
    ) -> Result<SettingValue<'a>, Fault> {
        let path = value.path()?;
        let fault = |cause: &dyn Display| {
            format!("names {}, which cannot be used: {cause}", path.display())
        };

        let bytes = self
            .watched_files
            .read(&path)
            .map_err(|cause| fault(&cause))?;
        let text = decode_text(&bytes).map_err(|cause| fault(&cause))?;
        let text = with_unix_line_ends(&text);

        let lines: Vec<_> = text
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .collect();
        let json = match lines[..] {
            [] => return Err(fault(&"it is empty")),
            [line] => line.into(),
            _ => lines.into(),
        };

        Ok(SettingValue { json, ..value })
    }
}

fn unknown_setting(key: &str) -> String {
    let in_another_section =
        table::keys().find(|known| without_section(known) == without_section(key));
    let suggestion = match in_another_section {
        Some(known) => format!("; did you mean {}?", quoted(&known)),
        None => did_you_mean(key, table::keys()),
    };

    format!("unknown setting {}{suggestion}", quoted(key))
}

fn without_section(key: &str) -> &str {
    match key.split_once('.') {
        Some((_section, name)) => name,
        None => key,
    }
}
