//! Reading the keys of a source's section.

use ems_domain::did_you_mean;
use secrecy::SecretString;

use crate::Place;
use crate::draft::{Draft, Section};
use crate::setting_value::{Fault, SettingValue, refuse_placeholder};

/// It reports each fault and goes on, so that one run shows them all.
pub(super) struct Reader<'a> {
    pub(super) draft: &'a mut Draft,
    section: &'a Section,
    /// The keys that have been asked for. Any other is unknown.
    known: Vec<String>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(draft: &'a mut Draft, section: &'a Section) -> Self {
        Self {
            draft,
            section,
            known: Vec::new(),
        }
    }

    pub(super) fn name(&self) -> &'a str {
        &self.section.name
    }

    pub(super) fn source_name(&self) -> String {
        self.section.source_name()
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.section.values.contains_key(key)
    }

    pub(super) fn optional<T>(
        &mut self,
        key: &str,
        read: impl FnOnce(&SettingValue<'_>) -> Result<T, Fault>,
    ) -> Option<T> {
        self.with_files(key, |_, value| read(&value))
    }

    /// `advice` says what to write if it is missing.
    pub(super) fn required<T>(
        &mut self,
        key: &str,
        advice: &str,
        read: impl FnOnce(&SettingValue<'_>) -> Result<T, Fault>,
    ) -> Option<T> {
        if !self.has(key) {
            self.error(key, format!("is missing; {advice}"));
        }
        self.optional(key, read)
    }

    /// For a value that names a file, which the draft then watches.
    pub(super) fn with_files<T>(
        &mut self,
        key: &str,
        read: impl FnOnce(&mut Draft, SettingValue<'a>) -> Result<T, Fault>,
    ) -> Option<T> {
        self.known.push(key.to_owned());

        let given = self.section.values.get(key)?;
        let value = SettingValue {
            json: given.json.clone(),
            is_typed: true,
            folder: &given.folder,
        };

        if let Some(doubt) = value.doubt_about_months() {
            self.draft.warn(&given.place, format!("{key} {doubt}"));
        }

        let outcome = read(self.draft, value);
        outcome.map_err(|fault| self.error(key, fault)).ok()
    }

    pub(super) fn has_secret(&self, key: &str) -> bool {
        self.has(key) || self.has(&format!("{key}_file"))
    }

    /// From `key` or from `key_file`. No fault quotes it.
    pub(super) fn secret(&mut self, key: &str) -> Option<SecretString> {
        let written = self.optional(key, one_secret);
        let from_file = self.with_files(&format!("{key}_file"), |draft, value| {
            let content = draft.read_secret_file(value)?;
            if !content.json.is_string() {
                return Err(
                    "names a file with several lines; it must hold the secret alone".to_owned(),
                );
            }
            one_secret(&content)
        });

        written.or(from_file)
    }

    pub(super) fn error(&mut self, key: &str, fault: impl AsRef<str>) {
        let (place, message) = self.about(key, fault.as_ref());
        self.draft.error(place, message);
    }

    pub(super) fn warn(&mut self, key: &str, fault: &str) {
        let (place, message) = self.about(key, fault);
        self.draft.warn(place, message);
    }

    fn about(&self, key: &str, fault: &str) -> (&'a Place, String) {
        let section = self.section;
        let given = section.values.get(key);

        let place = given.map_or(&section.place, |given| &given.place);
        let kind = section.kind.as_str();
        (place, format!("{kind}.{}.{key} {fault}", section.name))
    }

    /// Call it once every key has been asked for.
    pub(super) fn report_unknown_keys(&mut self) {
        for key in self.section.values.keys() {
            if !self.known.contains(key) {
                let suggestion = did_you_mean(key, &self.known);
                self.error(key, format!("is an unknown setting{suggestion}"));
            }
        }
    }
}

fn one_secret(value: &SettingValue<'_>) -> Result<SecretString, Fault> {
    let secret = super::filled(value)?;
    refuse_placeholder(secret)?;
    Ok(secret.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::draft::SourceKind;
    use crate::login_source::{ldap, oidc};
    use crate::manual::assert_documents;

    fn keys_asked_for(kind: SourceKind, read: impl Fn(&mut Reader<'_>) -> bool) -> Vec<String> {
        let section = Section {
            kind,
            name: "corp".to_owned(),
            place: Place::Named("a test".into()),
            values: Default::default(),
        };
        let mut draft = Draft::default();
        let mut reader = Reader::new(&mut draft, &section);

        read(&mut reader);
        reader.known
    }

    #[test]
    fn each_setting_of_a_directory_is_in_the_manual() {
        let keys = keys_asked_for(SourceKind::Ldap, |reader| ldap::read(reader).is_some());
        assert_documents("ldap-settings.md", &keys);
    }

    #[test]
    fn each_setting_of_a_provider_is_in_the_manual() {
        let keys = keys_asked_for(SourceKind::Oidc, |reader| oidc::read(reader).is_some());
        assert_documents("oidc-settings.md", &keys);
    }
}
