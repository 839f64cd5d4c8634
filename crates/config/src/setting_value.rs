//! One setting's value on its way in, and its readings as each type.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ems_domain::quoted;
use serde_json::Value;

/// What is wrong with a value, to follow the name of its setting.
pub(crate) type Fault = String;

/// Nothing is meant to outlast this, and it keeps sums of times far from overflow.
const LONGEST: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

pub(crate) struct SettingValue<'a> {
    pub(crate) json: Value,
    /// From TOML, where a value has a type. Variables, flags and INI files hold only text.
    pub(crate) typed: bool,
    /// What a relative path starts from.
    pub(crate) folder: &'a Path,
}

impl<'a> SettingValue<'a> {
    pub(crate) fn untyped(text: &str, folder: &'a Path) -> Self {
        Self {
            json: text.into(),
            typed: false,
            folder,
        }
    }

    pub(crate) fn text(&self) -> Result<&str, Fault> {
        let text = self.json.as_str().ok_or("must be a string, in quotes")?;
        if text.contains('\0') {
            Err("holds a NUL character".to_owned())
        } else {
            Ok(text.trim())
        }
    }

    fn untyped_text(&self) -> Option<&str> {
        self.text().ok().filter(|_| !self.typed)
    }

    pub(crate) fn boolean(&self) -> Result<bool, Fault> {
        let spelt = self
            .untyped_text()
            .and_then(|text| match text.to_ascii_lowercase().as_str() {
                "1" | "true" | "yes" | "on" => Some(true),
                "0" | "false" | "no" | "off" => Some(false),
                _ => None,
            });
        spelt
            .or(self.json.as_bool())
            .ok_or_else(|| format!("must be true or false, not {}", self.json))
    }

    pub(crate) fn number<T: TryFrom<u64>>(&self, range: RangeInclusive<u64>) -> Result<T, Fault> {
        let number = self
            .json
            .as_u64()
            .or_else(|| self.untyped_text()?.parse().ok());
        number
            .filter(|number| range.contains(number))
            .and_then(|number| T::try_from(number).ok())
            .ok_or_else(|| {
                format!(
                    "must be a whole number from {} to {}, not {}",
                    range.start(),
                    range.end(),
                    self.json
                )
            })
    }

    pub(crate) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Fault> {
        let text = self.text()?;
        choices
            .iter()
            .find(|(word, _)| word.eq_ignore_ascii_case(text))
            .map(|(_, choice)| *choice)
            .ok_or_else(|| {
                let words: Vec<_> = choices.iter().map(|(word, _)| quoted(word)).collect();
                format!("must be {}, not {}", words.join(" or "), quoted(text))
            })
    }

    pub(crate) fn duration(&self) -> Result<Duration, Fault> {
        let parsed = self
            .json
            .as_str()
            .and_then(|text| humantime::parse_duration(text.trim()).ok());
        parsed.filter(|duration| (Duration::from_millis(1)..=LONGEST).contains(duration)).ok_or_else(|| {
            format!(
                "must be a time above zero with its unit, such as \"90s\", \"15m\" or \"30d\", not {}",
                self.json
            )
        })
    }

    pub(crate) fn duration_or_never(&self) -> Result<Option<Duration>, Fault> {
        match self
            .text()
            .is_ok_and(|text| text.eq_ignore_ascii_case("never"))
        {
            true => Ok(None),
            false => self
                .duration()
                .map(Some)
                .map_err(|fault| format!("{fault}; for no limit write \"never\"")),
        }
    }

    /// An array, or text with commas between the items.
    pub(crate) fn list<T>(&self, item: impl Fn(&str) -> Result<T, Fault>) -> Result<Vec<T>, Fault> {
        match self.untyped_text() {
            Some(text) => text
                .split(',')
                .map(str::trim)
                .filter(|text| !text.is_empty())
                .map(item)
                .collect(),
            None => self
                .strings()
                .ok_or("must be a list of strings, such as [\"a\", \"b\"]")?
                .into_iter()
                .map(item)
                .collect(),
        }
    }

    pub(crate) fn strings(&self) -> Option<Vec<&str>> {
        self.json
            .as_array()?
            .iter()
            .map(|item| item.as_str().map(str::trim))
            .collect()
    }

    pub(crate) fn path(&self) -> Result<PathBuf, Fault> {
        match self.text()? {
            "" => Err("must name a path".to_owned()),
            text => Ok(self.folder.join(text)),
        }
    }

    pub(crate) fn address(&self) -> Result<SocketAddr, Fault> {
        let text = self.text()?;
        let numeric = text
            .strip_prefix("localhost:")
            .map_or_else(|| text.to_owned(), |port| format!("127.0.0.1:{port}"));
        numeric.parse().map_err(|_| {
            format!(
                "must be an address and a port, such as \"127.0.0.1:8080\" or \"[::]:8080\", not {}",
                quoted(text)
            )
        })
    }
}
