//! Any file loads or is refused with a reason, and its line ends make no difference.
#![no_main]

use ems_config::Sources;

/// The rules, or `None` if the file is refused.
fn load(content: &[u8]) -> Option<Vec<String>> {
    let loaded = match Sources::in_memory("/emsserver.ini", content).load() {
        Ok(loaded) => loaded,
        Err(rejected) => {
            assert!(!rejected.to_string().is_empty());
            return None;
        }
    };

    let rules = loaded.settings.policy.rules.iter();
    let lines = rules.map(|placed| format!("{}={}", placed.key, placed.rule));
    Some(lines.collect())
}

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    let rules = load(content);

    if let Ok(text) = str::from_utf8(content)
        && !text.contains(['\r', '\0'])
    {
        let with_crlf = text.replace('\n', "\r\n");
        assert_eq!(load(with_crlf.as_bytes()), rules);
    }
});
