//! Keys, ID tokens and addresses from an OpenID provider.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| {
    ems_server::fuzzing::provider_reply(input);
});
