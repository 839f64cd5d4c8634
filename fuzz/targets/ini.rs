//! Any file loads or is refused with a reason, and its line ends make no difference.
#![no_main]

use ems_config::Sources;

/// The rules, or `None` if the file is refused.
fn load(content: &[u8]) -> Option<Vec<String>> {
    let path = std::env::temp_dir().join(format!("ems-fuzz-{}.ini", std::process::id()));
    std::fs::write(&path, content).unwrap();
    match Sources::of_files(vec![path]).load() {
        Ok(loaded) => Some(
            loaded
                .settings
                .policy
                .rules
                .iter()
                .map(|placed| format!("{}={}", placed.key, placed.rule))
                .collect(),
        ),
        Err(rejected) => {
            assert!(!rejected.to_string().is_empty());
            None
        }
    }
}

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    let rules = load(content);
    if let Some(text) = str::from_utf8(content)
        .ok()
        .filter(|text| !text.contains(['\r', '\0']))
    {
        assert_eq!(load(text.replace('\n', "\r\n").as_bytes()), rules);
    }
});
