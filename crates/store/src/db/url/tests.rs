//! What a string means without a server. The tests of `ems-server` compare connections with psql.

use super::*;

fn parse(text: &str, variables: &[(&str, &str)]) -> Result<DatabaseUrl, Invalid> {
    DatabaseUrl::parse_with(text, |wanted| {
        let (_, value) = variables.iter().find(|(name, _)| *name == wanted)?;
        Some(value.into())
    })
}

#[track_caller]
fn refusal(text: &str) -> String {
    match parse(text, &[]) {
        Ok(url) => panic!("{text} was taken as {url}"),
        Err(error) => error.to_string(),
    }
}

#[test]
fn the_password_is_never_shown() {
    for text in [
        "postgres://ana:hunter2@db:6432/shop",
        "postgres://db/shop?password=hunter2",
        "postgres://db/shop?password=x@hunter2",
        "postgres://db/shop?password=x&hunter2",
        "postgres://db/shop?password=x&hunter2=y",
        "postgres://db/shop?sslpassword=x&hunter2=y",
        "postgres://db/shop&password=hunter2",
        "postgres://db/shop?sslmode=require?password=hunter2",
        "postgres://db/shop?user=ana;password=hunter2",
        "postgres://db?password=hunter2@x",
        "postgres://ana:x@hunter2@db/shop",
        "postgres://ana:x@hunter2/y@db/shop",
        "postgres://ana:x@hunter2?y@db/shop",
        "postgres://ana:x@y?hunter2=z@db/shop",
        "postgres://ana:x/hunter2@db/shop",
        "postgres://ana:12/hunter2@db",
        "postgres://ana:x?hunter2=y",
        "postgres://ana:hunter2/shop",
        "postgre://ana:hunter2@db/shop?sslmode=require",
        "jdbc:postgresql://db/shop?password=hunter2",
        "host=postgres://ana:hunter2@db/shop",
        "host=db dbname=postgres://ana:hunter2@db/shop",
        "host=db hunter2",
        "host=db password=x hunter2",
        "host=db password=x hunter2=y",
        "host=db password='x'hunter2=y",
        "host=db password='hunter2",
        "host=db user= password=hunter2",
        "host=db sslmode= password=hunter2",
        "host=db;password=hunter2",
        "Host=db;Password=hunter2",
        "hunter2==",
    ] {
        let shown = match parse(text, &[]) {
            Ok(url) => url.to_string(),
            Err(error) => error.to_string(),
        };

        assert!(!shown.contains("hunter2"), "{text}: {shown}");
    }
}

#[test]
fn a_location_is_shown_with_all_its_hosts() {
    for (text, shown) in [
        ("postgres://ana:x@db/shop", "ana@db:5432/shop"),
        ("postgres://a:1,b,[::1]:3", "a:1,b:5432,::1:3/"),
        ("postgres:///shop?host=/run/pg", "[/run/pg]:5432/shop"),
        ("host=a,b port=7 user=ana", "ana@a:7,b:7/"),
        ("hostaddr=10.0.0.1 dbname=shop", "10.0.0.1:5432/shop"),
        (
            "host=a,b,c load_balance_hosts=random",
            "a:5432,b:5432,c:5432/",
        ),
    ] {
        let url = parse(text, &[]).unwrap();

        assert_eq!(url.to_string(), format!("postgres://{shown}"));
    }
}

#[test]
fn passwords_that_libpq_would_misread_keep_their_meaning() {
    for password in [
        "a/b", "/ab", "12/ab", "a?b", "a/b?c=d", "50%", "%zz", "a#b:c",
    ] {
        let url = parse(&format!("postgres://ana:{password}@db/shop"), &[]).unwrap();

        assert_eq!(url.to_string(), "postgres://ana@db:5432/shop");
        assert!(matches!(url.password, Password::Given(given) if given == password.as_bytes()));
    }
}

#[test]
fn a_refusal_names_the_parameter() {
    for pair in [
        "pgbouncer=true",
        "no_such_thing=1",
        "service=shop",
        "sslcert=a.crt",
        "sslkey=a.key",
        "sslcrl=a.crl",
        "sslcrldir=lists",
        "sslcertmode=require",
        "sslkeylogfile=keys",
        "sslmode=verify-most",
        "sslsni=yes",
        "ssl=false",
        "ssl_min_protocol_version=SSLv3",
        "ssl_max_protocol_version=TLSv1.1",
        "gssencmode=require",
        "channel_binding=required",
        "require_auth=md5,!password",
        "require_auth=sha1",
        "target_session_attrs=standby",
        "target_session_attrs=prefer-standby",
        "replication=database",
        "min_protocol_version=3.2",
        "oauth_issuer=x",
        "scram_client_key=x",
        "connect_timeout=5s",
        "port=0",
        "port=65536",
        "port=1,2",
        "hostaddr=db",
        "hostaddr=10.0.0.1,10.0.0.2",
        "host=",
        "host=@abstract",
    ] {
        let (name, _) = pair.split_once('=').unwrap();

        for text in [
            format!("postgres://ana:x@db/shop?{pair}"),
            format!("host=db {pair}"),
        ] {
            let refusal = refusal(&text);
            assert!(refusal.contains(name), "{text}: {refusal}");
            assert!(!refusal.contains("percent-encode"), "{text}: {refusal}");
        }
    }
}

#[test]
fn a_misspelt_parameter_gets_a_suggestion() {
    assert!(refusal("postgres://db?sslmod=require").contains("did you mean sslmode?"));
}

#[test]
fn connect_timeout_is_always_finite() {
    for (value, seconds) in [
        ("", 5),
        ("0", 5),
        ("-1", 5),
        ("1", 1),
        ("%2030%20", 30),
        ("9223372036854775807", 86_400),
    ] {
        let url = parse(&format!("postgres://db?connect_timeout={value}"), &[]).unwrap();

        assert_eq!(url.connect_timeout().as_secs(), seconds, "{value}");
    }
}

#[test]
fn target_session_attrs_says_which_hosts_will_do() {
    for (value, target) in [
        ("''", Target::Any),
        ("any", Target::Any),
        ("primary", Target::Primary),
        ("read-write", Target::ReadWrite),
        ("read-only", Target::ReadOnly),
    ] {
        let url = parse(&format!("host=db target_session_attrs={value}"), &[]).unwrap();

        assert_eq!(url.target, target, "{value}");
    }
}

#[test]
fn load_balancing_may_begin_with_any_host() {
    let first = |_| {
        let url = parse("host=a,b load_balance_hosts=random", &[]).unwrap();
        url.host_label(0)
    };

    let firsts: std::collections::BTreeSet<_> = (0..100).map(first).collect();

    assert_eq!(firsts.len(), 2);
}

#[test]
fn a_protection_that_a_variable_asks_for_in_vain_is_a_warning() {
    for (name, value) in [
        ("PGSSLCRL", "a.crl"),
        ("PGSSLCRLDIR", "lists"),
        ("PGSSLCERT", "a.crt"),
        ("PGSSLCERTMODE", "require"),
        ("PGGSSENCMODE", "require"),
        ("PGCHANNELBINDING", "required"),
        ("PGREQUIREAUTH", "sha1"),
    ] {
        let warnings = parse("postgres://db", &[(name, value)]).unwrap().warnings();

        let start = format!("{name} is ignored");
        assert!(
            warnings.iter().any(|line| line.starts_with(&start)),
            "{name}"
        );
    }
}

#[test]
fn a_wrong_pgsslmode_is_refused() {
    let refusal = parse("postgres://db", &[("PGSSLMODE", "verify")]).err();

    assert!(refusal.unwrap().to_string().contains("PGSSLMODE"));
}

#[test]
fn of_repeated_hosts_the_last_comes_first() {
    let url = parse("postgres:///shop?host=a&host=b&host=c", &[]).unwrap();

    assert_eq!(url.to_string(), "postgres://c:5432,a:5432,b:5432/shop");
}

#[test]
fn a_part_of_the_url_that_does_not_count_is_a_warning() {
    for (text, says) in [
        ("postgres://?host=a&host=b", "is tried first"),
        (
            "postgres://?host=a&host=b&hostaddr=::1",
            "only the last host=",
        ),
        ("postgres://a,/shop", "an empty host"),
        (
            "host=a sslnegotiation=direct",
            "sslnegotiation=direct is ignored",
        ),
    ] {
        let warnings = parse(text, &[]).unwrap().warnings();

        assert!(warnings.concat().contains(says), "{text}");
    }
}
