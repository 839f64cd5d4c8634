//! Settings while their layers are being applied, with all that was found wrong so far.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ems_domain::{did_you_mean, quoted};
use ems_policy::{Pattern, PlacedRule, Rule, RuleKey, check_resource_name};
use secrecy::SecretString;
use serde_json::Value;

use crate::setting_value::{Fault, SettingValue};
use crate::text::with_unix_line_ends;
use crate::written::{Topic, Written};
use crate::{Diagnostic, Inputs, Place, Rejected, Settings, UpstreamUrl, decode_text, table};

#[derive(Default)]
pub(crate) struct Draft {
    pub(crate) settings: Settings,
    pub(crate) errors: Vec<Diagnostic>,
    pub(crate) warnings: Vec<Diagnostic>,
    pub(crate) inputs: Inputs,
    /// Where each setting got the value that it has now.
    pub(crate) places: BTreeMap<&'static str, Place>,
    pub(crate) written: Written,
    pub(crate) rules: BTreeMap<RuleKey, (Place, PlacedRule)>,
    /// By folded name.
    pub(crate) resources: BTreeMap<String, ResourceDraft>,
    pub(crate) redirects: BTreeMap<RuleKey, (Place, String)>,
    /// Settings of RAD Server that were set and mean nothing here.
    pub(crate) unused: Vec<String>,
    /// Where an emsserver.ini asked for HTTPS.
    pub(crate) https_wanted: Option<Place>,
}

pub(crate) struct ResourceDraft {
    pub(crate) name: String,
    pub(crate) place: Place,
    /// A later layer's `reply` or `upstream` replaces either.
    pub(crate) answer: Option<Answer>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) secret: Option<SecretString>,
    pub(crate) send_groups: Option<BTreeSet<String>>,
    pub(crate) endpoints: Vec<(String, Pattern)>,
}

pub(crate) enum Answer {
    Reply(String),
    Upstream(UpstreamUrl),
}

impl Draft {
    pub(crate) fn error(&mut self, place: &Place, message: impl ToString) {
        self.errors.push(Diagnostic {
            place: place.clone(),
            message: message.to_string(),
        });
    }

    pub(crate) fn warn(&mut self, place: &Place, message: impl ToString) {
        self.warnings.push(Diagnostic {
            place: place.clone(),
            message: message.to_string(),
        });
    }

    /// The draft and its warnings if it has no error, else all its errors. Both are in the order of their places.
    pub(crate) fn conclude(mut self) -> Result<(Self, Vec<Diagnostic>), Rejected> {
        self.errors.sort();
        self.warnings.sort();
        let warnings = std::mem::take(&mut self.warnings);
        if self.errors.is_empty() {
            Ok((self, warnings))
        } else {
            Err(Rejected {
                errors: self.errors,
                inputs: self.inputs,
            })
        }
    }

    /// Applies one setting. `label` is what its author called it.
    pub(crate) fn set(&mut self, key: &str, label: &str, input: SettingValue<'_>, place: &Place) {
        let Some((setting, from_file)) = table::find(key) else {
            return self.error(place, unknown_setting(key));
        };
        let input = if from_file {
            self.read_secret_file(input)
        } else {
            Ok(input)
        };
        // A blank secret overrides nothing, so that an unset shell variable cannot switch a key off.
        if setting.is_secret && input.as_ref().is_ok_and(is_blank) {
            if let Some(earlier) = self
                .places
                .get(setting.key)
                .filter(|earlier| earlier.source() != place.source())
            {
                self.warn(
                    place,
                    format!("{label} is blank, so the value from {earlier} stays in force"),
                );
            }
            return;
        }
        let is_guessable = input
            .as_ref()
            .is_ok_and(|input| table::is_guessable(setting.key, input));
        if let Err(fault) = input.and_then(|input| (setting.read)(&mut self.settings, &input)) {
            return self.error(place, format!("{label} {fault}"));
        }
        if is_guessable {
            self.warn(
                place,
                format!(
                    "{label} is short enough to guess: under 16 characters. `emsctl secret` prints a good one"
                ),
            );
        }
        self.written.note(Topic::Setting(setting.key), place);
        let earlier = self.places.insert(setting.key, place.clone());
        if setting.is_secret && earlier.is_some_and(|earlier| earlier.source() == place.source()) {
            self.error(
                place,
                format!("{0} and {0}_file are both set; keep one", setting.key),
            );
        }
    }

    /// The secret in the file that `input` names: one value, or a list if there are several lines.
    pub(crate) fn read_secret_file<'a>(
        &mut self,
        input: SettingValue<'a>,
    ) -> Result<SettingValue<'a>, Fault> {
        let path = input.path()?;
        let fault = |cause: &dyn std::fmt::Display| {
            format!("names {}, which cannot be used: {cause}", path.display())
        };
        let bytes = self.inputs.read(&path).map_err(|cause| fault(&cause))?;
        let text = with_unix_line_ends(&decode_text(&bytes).map_err(|cause| fault(&cause))?);
        let value = match text
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .collect::<Vec<_>>()[..]
        {
            [] => return Err(fault(&"it is empty")),
            [line] => line.into(),
            ref lines => lines.into(),
        };
        Ok(SettingValue {
            json: value,
            ..input
        })
    }

    /// Adds a rule given as text. `value_place` is where that text starts.
    pub(crate) fn add_rule_text(
        &mut self,
        key: &str,
        text: &str,
        place: &Place,
        value_place: &Place,
    ) {
        match Rule::parse(text) {
            Ok(parsed) => {
                if let Some(warning) = parsed.warning() {
                    self.warn(value_place, format!("the rule {key} has {warning}"));
                }
                self.add_rule(key, parsed.rule, place);
            }
            Err(error) => self.error(
                &value_place.shifted(error.offset),
                format!("in the rule {key}: {error}"),
            ),
        }
    }

    pub(crate) fn add_redirect(&mut self, key: &str, destination: &str, place: &Place) {
        let key = match RuleKey::parse(key)
            .and_then(|key| check_resource_name(destination).map(|()| key))
        {
            Ok(key) => key,
            Err(cause) => {
                return self.error(place, format!("this redirect cannot be used: {cause}"));
            }
        };
        self.written
            .note(Topic::Redirect(key.folded().to_owned()), place);
        let earlier = self
            .redirects
            .insert(key.clone(), (place.clone(), destination.to_owned()));
        if let Some((earlier, _)) = earlier
            .filter(|(earlier, other)| earlier.source() == place.source() && other != destination)
        {
            self.error(
                place,
                format!(
                    "{key} already has a different redirect, at {}; keep one of them",
                    earlier.origin()
                ),
            );
        }
    }

    pub(crate) fn add_rule(&mut self, key: &str, rule: Rule, place: &Place) {
        let key = match RuleKey::parse(key).and_then(|key| rule.check_for(&key).map(|()| key)) {
            Ok(key) => key,
            Err(cause) => return self.error(place, cause),
        };
        match self
            .rules
            .get(&key)
            .filter(|(earlier, _)| earlier.source() == place.source())
        {
            Some((_, earlier)) if earlier.rule == rule => {}
            Some((_, earlier)) => {
                let message = format!(
                    "{key} already has a different rule, at {}; keep one of them",
                    earlier.origin
                );
                self.error(place, message);
            }
            None => {
                let placed = PlacedRule {
                    key: key.clone(),
                    rule,
                    origin: place.origin(),
                };
                self.written.note(Topic::Rule(key.clone()), place);
                self.rules.insert(key, (place.clone(), placed));
            }
        }
    }
}

fn is_blank(input: &SettingValue<'_>) -> bool {
    let blank = |value: &Value| value.as_str().is_some_and(|text| text.trim().is_empty());
    input
        .json
        .as_array()
        .map_or_else(|| blank(&input.json), |items| items.iter().all(blank))
}

fn unknown_setting(key: &str) -> String {
    let name = |key: &str| {
        key.split_once('.')
            .map_or_else(|| key.to_owned(), |(_, name)| name.to_owned())
    };
    let elsewhere = table::keys().find(|known| name(known) == name(key));
    let suggestion = match elsewhere {
        Some(known) => format!("; did you mean {}?", quoted(&known)),
        None => did_you_mean(key, table::keys()),
    };
    format!("unknown setting {}{suggestion}", quoted(key))
}
