//! JSON that is accepted is written back as the same value, and any body can be read.
#![no_main]

use ems_domain::{GroupBody, Json, LoginBody, UserBody, parse_object};

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let _login = LoginBody::parse(body);
    let _group = GroupBody::parse(body).map(|group| group.name());
    let _user = UserBody::parse(body).map(UserBody::into_new);

    let Ok(fields) = parse_object("the body", body) else {
        return;
    };
    let json = Json::from(&fields);

    assert_eq!(Json::parse(json.as_text()).unwrap(), json);
    assert_eq!(Json::stored(json.to_string()), json);
    assert_eq!(json.fields(), fields);
});
