//! One setting's value as it was written, and its readings as each type.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ems_domain::quoted;
use serde_json::Value;

/// What is wrong with a value, to follow the name of its setting.
pub(crate) type Fault = String;

pub(crate) const BACKSLASH_ADVICE: &str = "In double quotes a backslash starts an escape, so write \
    a Windows path in single quotes, as in 'C:\\ems\\cert.pem'";

const SHORTEST: Duration = Duration::from_millis(1);
/// Nothing is meant to outlast this, and it keeps sums of times far from overflow.
const LONGEST: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

pub(crate) struct SettingValue<'a> {
    pub(crate) json: Value,
    /// From TOML, where a value has a type. Variables, flags and INI files hold only text.
    pub(crate) is_typed: bool,
    /// What a relative path starts from.
    pub(crate) folder: &'a Path,
}

impl<'a> SettingValue<'a> {
    pub(crate) fn untyped(text: &str, folder: &'a Path) -> Self {
        Self {
            json: text.into(),
            is_typed: false,
            folder,
        }
    }

    /// Whether it is only spaces, or a list with nothing else in it.
    pub(crate) fn is_blank(&self) -> bool {
        let is_blank = |item: &Value| item.as_str().is_some_and(|text| text.trim().is_empty());

        match &self.json {
            Value::Array(items) => items.iter().all(is_blank),
            single => is_blank(single),
        }
    }

    pub(crate) fn text(&self) -> Result<&str, Fault> {
        let text = self.json.as_str().ok_or("must be a string, in quotes")?;
        if text.contains('\0') {
            return Err("holds a NUL character".to_owned());
        }
        Ok(text.trim())
    }

    /// The text, where it may stand for another type.
    fn untyped_text(&self) -> Option<&str> {
        if self.is_typed {
            return None;
        }
        self.text().ok()
    }

    pub(crate) fn boolean(&self) -> Result<bool, Fault> {
        if let Some(truth) = self.json.as_bool() {
            return Ok(truth);
        }

        let word = self.untyped_text().map(str::to_ascii_lowercase);
        match word.as_deref() {
            Some("1" | "true" | "yes" | "on") => Ok(true),
            Some("0" | "false" | "no" | "off") => Ok(false),
            _ => Err(format!("must be true or false, not {}", self.json)),
        }
    }

    pub(crate) fn number<T: TryFrom<u64>>(&self, range: RangeInclusive<u64>) -> Result<T, Fault> {
        let number = match self.untyped_text() {
            Some(text) => text.parse().ok(),
            None => self.json.as_u64(),
        };

        if let Some(number) = number
            && range.contains(&number)
            && let Ok(number) = T::try_from(number)
        {
            return Ok(number);
        }

        Err(format!(
            "must be a whole number from {} to {}, not {}",
            range.start(),
            range.end(),
            self.json
        ))
    }

    pub(crate) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Fault> {
        let text = self.text()?;
        for (word, choice) in choices {
            if word.eq_ignore_ascii_case(text) {
                return Ok(*choice);
            }
        }

        let words: Vec<_> = choices.iter().map(|(word, _)| quoted(word)).collect();
        Err(format!(
            "must be {}, not {}",
            words.join(" or "),
            quoted(text)
        ))
    }

    pub(crate) fn duration(&self) -> Result<Duration, Fault> {
        if let Some(text) = self.json.as_str()
            && let Ok(duration) = humantime::parse_duration(text.trim())
            && (SHORTEST..=LONGEST).contains(&duration)
        {
            return Ok(duration);
        }

        Err(format!(
            "must be a time above zero with its unit, such as \"90s\", \"15m\" or \"30d\", not {}",
            self.json
        ))
    }

    /// Whoever writes "30M" most likely means minutes. It is not refused, since 0.1 took it.
    pub(crate) fn doubt_about_months(&self) -> Option<&'static str> {
        let is_in_months = self.json.as_str()?.contains('M') && self.duration().is_ok();
        is_in_months.then_some("has a capital M, which means months; for minutes write m")
    }

    pub(crate) fn duration_or_never(&self) -> Result<Option<Duration>, Fault> {
        if let Ok(text) = self.text()
            && text.eq_ignore_ascii_case("never")
        {
            return Ok(None);
        }

        match self.duration() {
            Ok(duration) => Ok(Some(duration)),
            Err(fault) => Err(format!("{fault}; for no limit write \"never\"")),
        }
    }

    /// A time of zero is off too.
    pub(crate) fn duration_or_off(&self) -> Result<Option<Duration>, Fault> {
        if let Ok(text) = self.text()
            && (text.eq_ignore_ascii_case("off")
                || humantime::parse_duration(text.trim()) == Ok(Duration::ZERO))
        {
            return Ok(None);
        }

        match self.duration() {
            Ok(duration) => Ok(Some(duration)),
            Err(fault) => Err(format!("{fault}; for none write \"off\"")),
        }
    }

    /// An array, or text with commas between the items.
    pub(crate) fn list<T>(
        &self,
        read_item: impl Fn(&str) -> Result<T, Fault>,
    ) -> Result<Vec<T>, Fault> {
        if let Some(text) = self.untyped_text() {
            let items = text
                .split(',')
                .map(str::trim)
                .filter(|item| !item.is_empty());
            return items.map(read_item).collect();
        }

        let Some(items) = self.strings() else {
            return Err("must be a list of strings, such as [\"a\", \"b\"]".to_owned());
        };
        items.into_iter().map(read_item).collect()
    }

    /// The items, if it is an array of strings alone.
    pub(crate) fn strings(&self) -> Option<Vec<&str>> {
        let items = self.json.as_array()?;
        items
            .iter()
            .map(|item| item.as_str().map(str::trim))
            .collect()
    }

    pub(crate) fn path(&self) -> Result<PathBuf, Fault> {
        match self.text()? {
            "" => Err("must name a path".to_owned()),
            // "C:\temp\new" is valid TOML, with a tab and a line break in it.
            text if is_on_a_drive(text) && text.contains(char::is_control) => {
                Err(format!("holds a control character. {BACKSLASH_ADVICE}"))
            }
            text => Ok(self.folder.join(text)),
        }
    }

    pub(crate) fn address(&self) -> Result<SocketAddr, Fault> {
        let text = self.text()?;
        let numeric = match text.strip_prefix("localhost:") {
            Some(port) => format!("127.0.0.1:{port}"),
            None => text.to_owned(),
        };

        numeric.parse().map_err(|_| {
            format!(
                "must be an address and a port, such as \"127.0.0.1:8080\" or \"[::]:8080\", \
                 not {}",
                quoted(text)
            )
        })
    }
}

fn is_on_a_drive(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', ..] if letter.is_ascii_alphabetic())
}

pub(crate) fn refuse_placeholder(secret: &str) -> Result<(), Fault> {
    if secret.starts_with("[!") && secret.ends_with(']') {
        return Err(
            "is still a template placeholder; put a real value there (`emsctl secret` prints one)"
                .to_owned(),
        );
    }
    Ok(())
}
