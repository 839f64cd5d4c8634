//! Any file loads or is refused with a reason, and one that loads makes a policy.
#![no_main]

use ems_config::Sources;
use ems_policy::{Existing, Policy};

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    match Sources::in_memory("/ems.toml", content).load() {
        Ok(loaded) => drop(Policy::new(loaded.settings.policy, []).lint(&Existing::default())),
        Err(rejected) => assert!(!rejected.to_string().is_empty()),
    }
});
