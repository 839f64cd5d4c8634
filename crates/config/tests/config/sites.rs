//! The `[sites.NAME]` sections.

use ems_config::Backend;

use crate::{assert_lines, errors, load, load_files};

const WIKI: &str =
    "[sites.Wiki]\nurl = 'https://wiki.example.com'\nupstream = 'http://127.0.0.1:9000'\n";

#[test]
fn a_url_is_spelt_as_a_browser_spells_it() {
    for (written, origin) in [
        ("HTTPS://Wiki.Example.com.:443/", "https://wiki.example.com"),
        ("http://wiki:443", "http://wiki:443"),
        ("http://127.0.0.1:8080", "http://127.0.0.1:8080"),
        ("http://[2001:DB8:0::1]:80", "http://[2001:db8::1]"),
    ] {
        let text = WIKI.replace("https://wiki.example.com", written);

        let loaded = load("ems.toml", &text).unwrap();
        assert_eq!(loaded.settings.policy.sites[0].url, origin);
    }
}

#[test]
fn a_bad_url_is_named_with_its_place() {
    for (written, says) in [
        ("wiki.example.com", "must be an origin"),
        ("ftp://wiki.example.com", "must be an origin"),
        ("https://ana:secret@wiki.example.com", "must be an origin"),
        ("https://wiki.example.com?x", "must be an origin"),
        ("https://wiki.example.com:99999", "must be an origin"),
        ("", "must be an origin"),
        ("https://example.com/wiki", "cannot have a path"),
        ("https://wiki.example.com:0", "port 0"),
        ("https://*.example.com", "neither one host name"),
        ("https://wiki..example.com", "neither one host name"),
        ("https://[wiki]", "neither one host name"),
        ("https://bücher.example", "xn--"),
    ] {
        let text = WIKI.replace("https://wiki.example.com", written);

        let found = errors("ems.toml", &text);
        assert_lines(&found, &[(2, says)]);
        assert!(found[0].message.starts_with("sites.Wiki.url"));
        assert!(!found[0].message.contains("secret"));
    }
}

#[test]
fn two_sites_cannot_share_a_host_name() {
    let text = format!("{WIKI}[sites.Docs]\nurl = 'http://WIKI.example.com.:81'");

    assert_lines(&errors("ems.toml", &text), &[(5, "and so has Wiki, at")]);
}

#[test]
fn a_site_cannot_share_a_name() {
    for (more, line, says) in [
        (
            "[resources.wiki]\nreply = 1",
            1,
            "the name of the resource wiki",
        ),
        ("[sites.users]", 4, "the site name \"users\" is a built-in"),
        ("[sites.WIKI]", 4, "already declared"),
    ] {
        let found = errors("ems.toml", &format!("{WIKI}{more}"));
        assert_lines(&found, &[(line, says)]);
    }
}

#[test]
fn other_mistakes_are_named_with_their_places() {
    for (more, line, says) in [
        ("reply = 1", 4, "sites.Wiki.reply is an unknown setting"),
        ("user_heder = 'X'", 4, "did you mean \"user_header\""),
        ("user_header = 'Remote User'", 4, "the name of a header"),
        ("user_header = 'Host'", 4, "another use"),
        ("groups_header = 'X_EMS_Groups'", 4, "another use"),
        ("user_header = 'A-B'\ngroups_header = 'a_b'", 1, "the same"),
        ("trust_signup_names = 'yes'", 4, "true or false"),
        ("endpoints.Admin = 'admin/{**}'", 4, "must start with"),
        ("[sites.Docs]", 4, "needs a url"),
        ("[redirects]\nGroups = 'Wiki'", 5, "Wiki is a site"),
        ("[authorization]\n'Wiki.Get' = {}", 5, "use Read or Write"),
    ] {
        let found = errors("ems.toml", &format!("{WIKI}{more}"));
        assert_lines(&found, &[(line, says)]);
    }
}

#[test]
fn a_site_never_gets_the_shared_upstream_or_its_secret() {
    let shared = "server = { upstream = 'http://127.0.0.1:1', upstream_secret = 'between us' }";
    let text = format!("{shared}\n{WIKI}[sites.Docs]\nurl = 'https://docs.example.com'");

    let loaded = load("ems.toml", &text).unwrap();

    let Backend::Upstream(wiki) = &loaded.settings.backends["wiki"] else {
        unreachable!();
    };
    assert!(wiki.secret.is_none());
    assert!(!loaded.settings.backends.contains_key("docs"));
    assert_lines(&loaded.warnings, &[(5, "has no upstream")]);
}

#[test]
fn a_site_for_forward_auth_needs_no_upstream_and_has_no_use_for_a_secret() {
    let text = "server.trusted_proxies = ['127.0.0.1']\n[sites.Wiki]\nurl = 'https://wiki.test'";
    assert_lines(&load("ems.toml", text).unwrap().warnings, &[]);

    let loaded = load("ems.toml", &format!("{text}\nsecret = 'between us'")).unwrap();
    assert_lines(&loaded.warnings, &[(2, "sent to nobody")]);
}

#[test]
fn the_sign_in_page_needs_an_origin_of_its_own() {
    let with_url = |url: &str| format!("signin.url = '{url}'\n{WIKI}");

    let loaded = load("ems.toml", &with_url("HTTPS://ID.example.com:443/")).unwrap();
    let url = loaded.settings.policy.signin_url;
    assert_eq!(url.as_deref(), Some("https://id.example.com"));

    for (written, says) in [
        ("http://WIKI.example.com.:8443", "and so has the site Wiki"),
        ("https://example.com/login", "cannot have a path"),
        ("id.example.com", "must be an origin"),
    ] {
        assert_lines(&errors("ems.toml", &with_url(written)), &[(1, says)]);
    }
}

#[test]
fn a_plain_url_of_a_server_with_tls_draws_a_warning() {
    let text = "server = { tls_cert = 'c.pem', tls_key = 'k.pem', trusted_proxies = ['::1'] }
        signin.url = 'http://id.test'
        sites.Plain = { url = 'http://plain.test', upstream = 'http://127.0.0.1:9000' }
        sites.Secure = { url = 'https://secure.test', upstream = 'http://127.0.0.1:9001' }
        sites.Proxied.url = 'http://proxied.test'";

    let loaded = load("ems.toml", text).unwrap();

    let says = "speaks only HTTPS";
    assert_lines(&loaded.warnings, &[(2, says), (3, says)]);
}

#[test]
fn a_later_layer_adds_to_a_site() {
    let later = b"sites.wiki.user_header = 'Remote-User'";

    let loaded = load_files(&[("a.toml", WIKI.as_bytes()), ("b.toml", later)]).unwrap();

    let [site] = &loaded.settings.policy.sites[..] else {
        unreachable!();
    };
    assert_eq!(site.name, "Wiki");
    assert!(site.refuses_signups);
}

#[test]
fn a_site_cannot_forward_to_this_server() {
    for (listen, upstream) in [
        ("127.0.0.1:9000", "127.0.0.1:9000"),
        ("127.0.0.1:9000", "localhost:9000"),
        ("[::]:9000", "127.0.0.1:9000"),
    ] {
        let site = WIKI.replace("127.0.0.1:9000", upstream);

        let found = errors("ems.toml", &format!("server.listen = '{listen}'\n{site}"));
        assert_lines(&found, &[(2, "is this server itself")]);
    }

    load(
        "ems.toml",
        &format!("server.listen = '127.0.0.2:9000'\n{WIKI}"),
    )
    .unwrap();
}

#[test]
fn an_upstream_that_a_resource_has_too_draws_a_warning() {
    let text = format!("server.upstream = 'http://127.0.0.1:9000/'\n{WIKI}");

    let loaded = load("ems.toml", &text).unwrap();
    assert_lines(&loaded.warnings, &[(2, "a second way")]);
}
