//! Headers from clients, proxies and services.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    ems_server::fuzzing::authorization_header(input);
    ems_server::fuzzing::cookie_header(input);
    ems_server::fuzzing::forwarded_address(input);
    ems_server::fuzzing::cache_headers(input);
});
