//! The headers that are added to what an upstream is sent. Their values are secrets, so no fault
//! quotes one.

use ems_domain::quoted;
use http::{HeaderName, HeaderValue};

use crate::setting_value::{Fault, SettingValue, refuse_placeholder};
use crate::site::{is_reserved, letters_of};

const MOST_HEADERS: usize = 50;
const LONGEST_VALUE: usize = 8192;

/// The values are marked as sensitive, so `Debug` does not show them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct FixedHeaders(Vec<(HeaderName, HeaderValue)>);

impl FixedHeaders {
    /// From a table whose files have been read, or from lines of `Name: value`.
    pub(crate) fn read(value: &SettingValue<'_>) -> Result<Self, Fault> {
        let pairs = pairs_in(value)?;
        if pairs.len() > MOST_HEADERS {
            return Err(format!("has more than {MOST_HEADERS} headers"));
        }

        let mut headers = Self::default();
        for (name, text) in pairs {
            let header = header_name(name)?;
            if headers.has(header.as_str()) {
                return Err(format!("has {} twice", quoted(name)));
            }

            let value = header_value(text).map_err(|fault| fault_in_value(name, &fault))?;
            headers.0.push((header, value));
        }
        Ok(headers)
    }

    pub fn iter(&self) -> impl Iterator<Item = &(HeaderName, HeaderValue)> {
        self.0.iter()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// In any spelling.
    pub(crate) fn has(&self, name: &str) -> bool {
        let wanted = letters_of(name);
        self.iter()
            .any(|(own, _)| letters_of(own.as_str()) == wanted)
    }

    /// These, and those of `others` that have another name.
    pub(crate) fn over(&self, others: &Self) -> Self {
        let kept = others.iter().filter(|(name, _)| !self.has(name.as_str()));
        Self(self.iter().chain(kept).cloned().collect())
    }
}

fn pairs_in<'a>(value: &'a SettingValue<'_>) -> Result<Vec<(&'a str, &'a str)>, Fault> {
    let Some(table) = value.json.as_object() else {
        return pairs_in_lines(value);
    };

    let mut pairs = Vec::new();
    for (name, value) in table {
        let Some(text) = value.as_str() else {
            let fault = "is neither a string nor { file = \"...\" }";
            return Err(fault_in_value(name, fault));
        };
        pairs.push((name.as_str(), text));
    }
    Ok(pairs)
}

/// A fault of the name comes first, since a faulty name must not be quoted.
pub(crate) fn fault_in_value(name: &str, fault: &str) -> Fault {
    match header_name(name) {
        Ok(_) => format!("has a value for {} that {fault}", quoted(name)),
        Err(fault_in_name) => fault_in_name,
    }
}

/// The form for a variable, or for a file with all the headers.
fn pairs_in_lines<'a>(value: &'a SettingValue<'_>) -> Result<Vec<(&'a str, &'a str)>, Fault> {
    let wrong_form = || {
        "must be a table, such as { X-Embarcadero-App-Secret = \"...\" }, or lines of \
         \"Name: value\""
            .to_owned()
    };

    let lines = match value.strings() {
        Some(lines) => lines,
        None => value.text().map_err(|_| wrong_form())?.lines().collect(),
    };

    let mut pairs = Vec::new();
    for line in lines.into_iter().filter(|line| !line.trim().is_empty()) {
        // The name is checked here, since what stands in its place may be a part of a secret.
        match line.trim().split_once(':') {
            Some((name, text)) if HeaderName::try_from(name).is_ok() => pairs.push((name, text)),
            _ => return Err(wrong_form()),
        }
    }
    Ok(pairs)
}

fn header_name(name: &str) -> Result<HeaderName, Fault> {
    let letters = letters_of(name);

    let header = HeaderName::try_from(name).ok();
    let Some(header) = header.filter(|_| !letters.is_empty()) else {
        // It may be a whole line, with its value.
        return Err("has a name with a space, a colon or the like, which no header has".to_owned());
    };

    let is_for_upstreams = letters == "authorization" || letters.starts_with("xembarcadero");
    let is_for_websockets = letters.starts_with("secwebsocket");
    if is_for_websockets || (is_reserved(&letters) && !is_for_upstreams) {
        return Err(format!(
            "cannot set {}, which has another use",
            quoted(name)
        ));
    }
    Ok(header)
}

fn header_value(text: &str) -> Result<HeaderValue, Fault> {
    let text = text.trim();
    refuse_placeholder(text)?;

    if text.is_empty() {
        return Err("is empty".to_owned());
    }
    if text.len() > LONGEST_VALUE {
        return Err("is longer than 8,192 bytes".to_owned());
    }

    let Ok(mut value) = HeaderValue::from_bytes(text.as_bytes()) else {
        return Err("holds a line break or another control character".to_owned());
    };
    value.set_sensitive(true);
    Ok(value)
}
