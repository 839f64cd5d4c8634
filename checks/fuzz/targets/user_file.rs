//! Files to import, tables of expectations, and records of an old server.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = ems_config::decode_text(bytes) else {
        return;
    };
    ems_config::first_doubtful_line(bytes, &text);

    emsctl::fuzzing::user_file(&text);
    emsctl::fuzzing::exported_cell(&text);
    emsctl::fuzzing::expectations(&text);
    emsctl::fuzzing::old_record(&text);
});
