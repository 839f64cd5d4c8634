//! Any backup is checked to its end, and any audit entry in it can be put into words.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if ems_store::check_backup(input).is_ok() {
        assert!(ems_store::check_backup(&[input, b"more"].concat()[..]).is_err());
    }

    if let Ok(text) = str::from_utf8(input) {
        ems_store::fuzzing::audit_entry(text);
    }
});
