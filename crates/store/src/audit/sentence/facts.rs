//! The "before" and "after" of an entry. Reading a fact takes it out, so what remains is untold.

use ems_domain::{Fields, Json, count};

use super::words::{list_and_more, name, names, time, value};
use crate::audit::shown::{MORE, MOST_FIELDS};

pub(super) struct Facts<'a> {
    pub(super) plain_subject: &'a str,
    pub(super) before: Side,
    pub(super) after: Side,
}

impl<'a> Facts<'a> {
    /// `None` if a side is there and is no object.
    pub(super) fn of(
        subject: &'a str,
        before: Option<&Json>,
        after: Option<&Json>,
    ) -> Option<Self> {
        Some(Self {
            plain_subject: subject,
            before: Side::of(before)?,
            after: Side::of(after)?,
        })
    }

    pub(super) fn subject(&self) -> String {
        name(self.plain_subject)
    }

    pub(super) fn are_all_told(&self) -> bool {
        self.before.0.is_empty() && self.after.0.is_empty()
    }

    /// As in `set floor to 2 (was 1) and removed room (was "B")`. Empty if no field changed.
    pub(super) fn field_edits(&mut self) -> String {
        let (mut old, more_old) = self.before.fields();
        let (new, more_new) = self.after.fields();
        let mut edits = Vec::new();

        for (key, new_value) in new {
            let mut edit = format!("set {} to {}", name(&key), value(&new_value));
            if let Some(old_value) = old.shift_remove(&key) {
                edit += &format!(" (was {})", value(&old_value));
            }
            edits.push(edit);
        }

        // Its new value may be among those that were only counted.
        let verb = if more_new > 0 { "changed" } else { "removed" };
        for (key, old_value) in old {
            edits.push(format!("{verb} {} (was {})", name(&key), value(&old_value)));
        }
        list_and_more(edits, more_old.max(more_new))
    }
}

pub(super) struct Side(Fields);

impl Side {
    fn of(json: Option<&Json>) -> Option<Self> {
        match json {
            Some(json) if !json.is_null() => json.as_object().map(Self),
            _ => Some(Self(Fields::new())),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// For what the sentence implies, and for ids, which only `--json` shows.
    pub(super) fn skip(&mut self, key: &str) {
        self.0.shift_remove(key);
    }

    pub(super) fn skip_all(&mut self) {
        self.0.clear();
    }

    /// A value of another shape stays, and so counts as untold.
    pub(super) fn take<T>(&mut self, key: &str, read: impl Fn(&Json) -> Option<T>) -> Option<T> {
        let json = self.0.get(key)?;
        let value = if json.is_null() {
            None
        } else {
            Some(read(json)?)
        };

        self.skip(key);
        value
    }

    pub(super) fn text(&mut self, key: &str) -> Option<String> {
        self.take(key, Json::as_string)
    }

    pub(super) fn number(&mut self, key: &str) -> Option<u64> {
        self.take(key, |json| json.as_text().parse().ok())
    }

    pub(super) fn is_true(&mut self, key: &str) -> bool {
        self.take(key, |json| json.as_text().parse().ok()) == Some(true)
    }

    pub(super) fn texts(&mut self, key: &str) -> Vec<String> {
        let read = |json: &Json| json.as_array()?.iter().map(Json::as_string).collect();
        self.take(key, read).unwrap_or_default()
    }

    pub(super) fn object(&mut self, key: &str) -> Fields {
        self.take(key, Json::as_object).unwrap_or_default()
    }

    /// The custom fields that were recorded, and how many more there were.
    fn fields(&mut self) -> (Fields, usize) {
        let mut fields = self.object("fields");
        if fields.len() <= MOST_FIELDS {
            return (fields, 0);
        }

        let more = fields.shift_remove(MORE);
        let count = more.and_then(|more| more.as_text().parse().ok());
        (fields, count.unwrap_or(0))
    }

    /// The words and the time, or nothing if there is no such time.
    pub(super) fn time_after(&mut self, words: &str, key: &str) -> String {
        match self.text(key) {
            Some(stored) => format!("{words}{}", time(&stored)),
            None => String::new(),
        }
    }

    /// As in `, with floor = 2`, or nothing.
    pub(super) fn with_fields(&mut self) -> String {
        let (fields, more) = self.fields();
        if fields.is_empty() {
            return String::new();
        }

        let shown = fields
            .iter()
            .map(|(key, json)| format!("{} = {}", name(key), value(json)));
        format!(", with {}", list_and_more(shown.collect(), more))
    }

    pub(super) fn account(&mut self) -> String {
        let id = self.text("id").unwrap_or_default();
        let source = self.text("source").unwrap_or_default();

        format!("the account {} of {}", name(&id), name(&source))
    }

    pub(super) fn token(&mut self, owner: &str) -> String {
        self.skip("id");
        let label = self.text("name").unwrap_or_default();
        let mut words = format!("the API token {} of {owner}", name(&label));

        let scope = self.texts("only");
        if !scope.is_empty() {
            words += &format!(", only for {}", names(&scope));
        }
        words + &self.time_after(", valid until ", "expires")
    }

    pub(super) fn users_and_groups(&mut self) -> String {
        let users = count(self.number("users").unwrap_or(0), "user");
        let groups = count(self.number("groups").unwrap_or(0), "group");

        format!("{users} and {groups}")
    }
}
