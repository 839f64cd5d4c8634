//! Times as the protocol writes them.

use chrono::{
    DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, TimeDelta, Utc,
};

pub type Time = DateTime<Utc>;

/// `2018-05-04T09:05:54.000Z`
pub fn format_time(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// For a person at a terminal.
pub fn show_time(time: Time) -> String {
    time.format("%Y-%m-%d %H:%M:%SZ").to_string()
}

/// Reads RFC 3339. A time without a zone is UTC, and a bare date is its midnight.
pub fn parse_time(text: &str) -> Option<Time> {
    let time = without_leap_second(parse_any_form(text)?)?;

    // chrono reaches years that PostgreSQL refuses.
    (1..=9999).contains(&time.year()).then_some(time)
}

fn parse_any_form(text: &str) -> Option<Time> {
    if let Ok(with_zone) = DateTime::parse_from_rfc3339(text) {
        return Some(with_zone.to_utc());
    }
    if let Ok(without_zone) = text.replacen(' ', "T", 1).parse::<NaiveDateTime>() {
        return Some(without_zone.and_utc());
    }

    let date: NaiveDate = text.parse().ok()?;
    Some(date.and_time(NaiveTime::MIN).and_utc())
}

/// PostgreSQL reads `23:59:60` as the next midnight, and refuses it with a fraction.
fn without_leap_second(time: Time) -> Option<Time> {
    let whole_seconds = Time::from_timestamp(time.timestamp(), 0)?;
    let fraction = TimeDelta::nanoseconds(time.timestamp_subsec_nanos().into());

    whole_seconds.checked_add_signed(fraction)
}
