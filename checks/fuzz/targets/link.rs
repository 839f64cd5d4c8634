//! Links that a browser is sent to.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| {
    ems_server::fuzzing::sign_in(input);
    ems_server::fuzzing::link_in_reply(input);
});
