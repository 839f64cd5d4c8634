//! Times as the protocol writes them.

use chrono::{
    DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, TimeDelta, Utc,
};

pub type Time = DateTime<Utc>;

/// `2018-05-04T09:05:54.000Z`
pub fn format_time(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// Reads RFC 3339. A time without a zone is UTC, and a bare date is its midnight.
pub fn parse_time(text: &str) -> Option<Time> {
    DateTime::parse_from_rfc3339(text)
        .map(|time| time.to_utc())
        .or_else(|_| {
            text.replacen(' ', "T", 1)
                .parse::<NaiveDateTime>()
                .map(|time| time.and_utc())
        })
        .or_else(|_| {
            text.parse::<NaiveDate>()
                .map(|date| date.and_time(NaiveTime::MIN).and_utc())
        })
        .ok()
        .and_then(without_leap_second)
        // chrono reaches years that PostgreSQL refuses.
        .filter(|time| (1..=9999).contains(&time.year()))
}

/// PostgreSQL reads `23:59:60` as the next midnight, and refuses it with a fraction.
fn without_leap_second(time: Time) -> Option<Time> {
    let whole_seconds = Time::from_timestamp(time.timestamp(), 0)?;
    whole_seconds.checked_add_signed(TimeDelta::nanoseconds(time.timestamp_subsec_nanos().into()))
}
