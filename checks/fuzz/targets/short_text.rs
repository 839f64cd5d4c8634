//! Each short text can be read, and what is accepted is accepted again as it is shown.
#![no_main]

use ems_config::{Dn, UpstreamUrl};
use ems_domain::{
    Code, Deadline, Name, PasswordField, PasswordHash, Printable, Time, format_time, parse_time,
};
use ems_policy::{Pattern, RuleKey, host_name, host_of_url};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(name) = Name::parse(text) {
        assert_eq!(Name::typed(name.as_str()), Ok(name));
    }
    if let Some(time) = parse_time(text) {
        assert!(parse_time(&format_time(time)).is_some());
    }
    if let Ok(key) = RuleKey::parse(text) {
        assert_eq!(RuleKey::parse(key.as_str()), Ok(key));
    }
    if let Ok(url) = UpstreamUrl::parse(text) {
        assert_eq!(UpstreamUrl::parse(&url.to_string()), Ok(url));
    }
    if let Some(dn) = Dn::parse(text) {
        dn.domain();
    }
    if let Some(deadline) = Deadline::parse(text) {
        let _end = deadline.counted_from(Time::UNIX_EPOCH);
    }

    let _pattern = Pattern::parse(text);
    let _code = Code::typed(text);
    let _hash = PasswordHash::parse(text);
    let _kind = PasswordField::of(text);
    let _hosts = [host_name(text).into_owned(), host_of_url(text)];

    assert!(!Printable(text).to_string().contains(char::is_control));
});
