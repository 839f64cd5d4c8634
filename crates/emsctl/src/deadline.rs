//! The options that say when something ends. Each is refused at once if it is not in the future.

use chrono::Utc;
use ems_domain::Deadline;

/// For `--for`.
pub(crate) fn length(text: &str) -> Result<Deadline, String> {
    match Deadline::parse(text) {
        Some(length @ Deadline::After(_)) => in_the_future(length),
        Some(Deadline::At(_)) => Err("that is a time, so write --until".to_owned()),
        None => Err("write a length with its unit, such as 30m, 8h or 2d".to_owned()),
    }
}

/// For `--until`.
pub(crate) fn time(text: &str) -> Result<Deadline, String> {
    match Deadline::parse(text) {
        Some(time @ Deadline::At(_)) => in_the_future(time),
        Some(Deadline::After(_)) => Err("that is a length, so write --for".to_owned()),
        None => Err(
            "write a time such as \"2030-01-31 18:00\" (UTC) or 2030-01-31T18:00+01:00, \
                     or use --for"
                .to_owned(),
        ),
    }
}

pub(crate) fn length_or_time(text: &str) -> Result<Deadline, String> {
    match Deadline::parse(text) {
        Some(deadline) => in_the_future(deadline),
        None => Err("write a length such as 12h or 3d, or a date such as 2030-01-31".to_owned()),
    }
}

pub(crate) fn in_the_future(deadline: Deadline) -> Result<Deadline, String> {
    match deadline.counted_from(Utc::now()) {
        Ok(_) => Ok(deadline),
        Err(cause) => Err(cause.0),
    }
}
