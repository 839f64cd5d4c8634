//! Connection strings and the password file.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| {
    ems_store::fuzzing::database_url(input);
    ems_store::fuzzing::password_file(input.as_bytes());
});
