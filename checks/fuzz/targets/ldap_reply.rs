//! Replies of a directory.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    ems_ldap::fuzzing::ldap_reply(input);
});
