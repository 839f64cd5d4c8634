use ems_domain::SecretDigest;
use ems_policy::{KeyRefusal, Keys, SecretSet, SentKeys};

fn keys() -> Keys {
    let set = |secret: &str| SecretSet::new(vec![SecretDigest::of(secret)]);

    Keys {
        application_id: set("shop"),
        app_secret: set("app"),
        master_secret: set("master"),
    }
}

#[test]
fn the_master_secret_does_not_excuse_a_missing_application_id() {
    let sent = SentKeys {
        application_id: None,
        app_secret: Some(b"app"),
        master_secret: Some(b"master"),
    };

    assert_eq!(keys().check(sent), Err(KeyRefusal::ApplicationId));
}

#[test]
fn a_wrong_master_secret_is_refused_beside_a_right_app_secret() {
    let sent = SentKeys {
        application_id: Some(b"shop"),
        app_secret: Some(b"app"),
        master_secret: Some(b"wrong"),
    };

    assert_eq!(keys().check(sent), Err(KeyRefusal::MasterSecret));
}

#[test]
fn a_right_master_secret_replaces_the_app_secret() {
    let sent = SentKeys {
        application_id: Some(b"shop"),
        app_secret: Some(b"wrong"),
        master_secret: Some(b"master"),
    };

    assert_eq!(keys().check(sent), Ok(true));
}

#[test]
fn the_master_secret_is_not_accepted_as_the_app_secret() {
    let sent = SentKeys {
        application_id: Some(b"shop"),
        app_secret: Some(b"master"),
        master_secret: None,
    };

    assert_eq!(keys().check(sent), Err(KeyRefusal::AppSecret));
}

#[test]
fn a_right_app_secret_passes_without_making_a_master() {
    let sent = SentKeys {
        application_id: Some(b"shop"),
        app_secret: Some(b"app"),
        master_secret: None,
    };

    assert_eq!(keys().check(sent), Ok(false));
}

#[test]
fn an_unset_application_id_and_app_secret_pass_any_value() {
    let sent = SentKeys {
        application_id: Some(b"any"),
        app_secret: Some(b"any"),
        master_secret: None,
    };

    assert_eq!(Keys::default().check(sent), Ok(false));
}

#[test]
fn an_unset_master_secret_accepts_no_value() {
    let sent = SentKeys {
        application_id: None,
        app_secret: None,
        master_secret: Some(b"any"),
    };

    assert_eq!(Keys::default().check(sent), Err(KeyRefusal::MasterSecret));
}
