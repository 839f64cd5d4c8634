//! When something ends, as an operator writes it: a length of time, or a time.

use std::time::Duration;

use chrono::{DateTime, NaiveDateTime, SubsecRound};

use crate::{Invalid, Time, parse_time};

/// Of a password link.
pub const USUAL_LINK_LIFE: Duration = Duration::from_secs(3 * 24 * 3600);

const LONGEST: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Deadline {
    After(Duration),
    At(Time),
}

impl Deadline {
    /// `None` if the text is neither. A time without a zone is UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();

        if let Some(time) = parse_typed_time(text) {
            return Some(Self::At(time));
        }

        // humantime takes "30M" for months, and whoever types it most likely means minutes.
        if text.contains('M') {
            return None;
        }
        humantime::parse_duration(text).ok().map(Self::After)
    }

    /// Always later than `now`, and to the millisecond, as times are shown.
    pub fn counted_from(self, now: Time) -> Result<Time, Invalid> {
        let time = match self {
            Self::After(length) if length > LONGEST => {
                return Err(Invalid::new("that is over 100 years"));
            }
            Self::After(length) => now + length,
            Self::At(time) => time,
        };

        let time = time.trunc_subsecs(3);
        if time > now {
            return Ok(time);
        }

        Err(match self {
            Self::After(_) => Invalid::new("it would have expired already"),
            Self::At(_) => {
                let now = now.format("%Y-%m-%d %H:%M:%S");
                Invalid(format!("that time has passed; it is now {now} UTC"))
            }
        })
    }
}

/// People leave the seconds out, and copy times from the console, which end in " UTC".
fn parse_typed_time(text: &str) -> Option<Time> {
    let text = text.strip_suffix("UTC").unwrap_or(text).trim_end();
    if let Some(time) = parse_time(text) {
        return Some(time);
    }

    let text = text.replacen('T', " ", 1);
    let time = match DateTime::parse_from_str(&text, "%Y-%m-%d %H:%M%#z") {
        Ok(with_zone) => with_zone.to_utc(),
        Err(_) => NaiveDateTime::parse_from_str(&text, "%Y-%m-%d %H:%M")
            .ok()?
            .and_utc(),
    };

    // For its limits on years and leap seconds.
    parse_time(&time.to_rfc3339())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format_time;

    fn end(text: &str) -> Result<String, String> {
        let now = parse_time("2030-01-31T12:00:00Z").unwrap();
        let deadline = Deadline::parse(text).ok_or("unreadable")?;

        match deadline.counted_from(now) {
            Ok(time) => Ok(format_time(time)),
            Err(cause) => Err(cause.0),
        }
    }

    #[test]
    fn one_moment_can_be_written_in_many_ways() {
        for text in [
            "8h",
            " 7h 60min ",
            "2030-01-31T20:00:00Z",
            "2030-01-31 20:00:00Z",
            "2030-01-31 20:00",
            "2030-01-31T20:00",
            "2030-01-31T20:00Z",
            "2030-01-31 20:00 UTC",
            "2030-01-31 21:00+01:00",
            "2030-01-31T15:00:00-05:00",
        ] {
            assert_eq!(end(text).unwrap(), "2030-01-31T20:00:00.000Z", "{text}");
        }
    }

    #[test]
    fn a_bare_date_is_its_start() {
        assert_eq!(end("2030-02-01").unwrap(), "2030-02-01T00:00:00.000Z");
    }

    #[test]
    fn what_is_not_in_the_future_is_refused() {
        for (text, cause) in [
            ("2030-01-31", "it is now 2030-01-31 12:00:00 UTC"),
            ("2030-01-31 12:00", "has passed"),
            ("0s", "expired already"),
            ("1ns", "expired already"),
            ("500000000000y", "over 100 years"),
        ] {
            assert!(end(text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn other_text_is_no_deadline() {
        for text in [
            "",
            "8",
            "-8h",
            "30M",
            "tomorrow",
            "2030-02-30",
            "+99999-01-01 00:00",
        ] {
            assert_eq!(Deadline::parse(text), None, "{text}");
        }
    }
}
