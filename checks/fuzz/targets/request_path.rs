//! A path that is forwarded is the one that was sent, and once decoded it still names the
//! endpoint that was judged.
#![no_main]

use std::sync::LazyLock;

use ems_config::Sources;
use ems_policy::{Host, Policy, SystemRoute, Target};
use percent_encoding::percent_decode_str;

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/targets/request_path.toml");
    let loaded = Sources::of_files(vec![file.into()]).load().unwrap();
    Policy::new(loaded.settings.policy, [])
});

libfuzzer_sys::fuzz_target!(|request: &str| {
    let (method, path) = request.split_once(' ').unwrap_or(("GET", request));

    let _for_proxy = POLICY.route_for_proxy(method, path);
    let _on_site = POLICY.site_named("Wiki").unwrap().route(method, path);
    let _own = SystemRoute::find(Host::SignIn, method, path);
    let _typed = POLICY.question(method, path);

    let Ok(Target::Endpoint(route)) = POLICY.route(method, path) else {
        return;
    };
    if route.endpoint.builtin.is_some() {
        return;
    }

    assert_eq!(route.path, path);

    let decoded = percent_decode_str(path).decode_utf8().unwrap();
    let decoded = decoded.to_ascii_lowercase();
    assert!(!path.contains("//"));
    assert!(!decoded.contains(char::is_control));

    let segments: Vec<_> = decoded
        .split(['/', '\\'])
        .filter_map(|segment| segment.split(';').next())
        .filter(|segment| !segment.is_empty())
        .collect();
    assert!(!segments.contains(&"."));
    assert!(!segments.contains(&".."));

    let key = &route.endpoint.key;
    assert_eq!(segments[0], key.folded_resource());

    let asks_for_purge = method == "POST" && segments == ["customers", "purge"];
    let is_judged_as_purge = key.as_str() == "Customers.Purge";
    assert_eq!(asks_for_purge, is_judged_as_purge);
});
