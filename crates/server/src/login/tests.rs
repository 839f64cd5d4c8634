use ems_domain::TenantId;
use ems_store::{Actor, ActorKind};
use ems_testkit::PASSWORD;

use super::*;
use crate::state::State;
use crate::test_database::TestDatabase;

/// Returns the outcome, and how often bcrypt was run for it. That each run takes the same work,
/// with a hash or without, is tested beside `Password::verify`.
async fn try_login(
    database: &TestDatabase,
    name: &str,
    password: &str,
) -> (Result<LoggedIn, NoSession>, usize) {
    let state = State::new(database.store.clone(), database.settings.clone(), None).unwrap();
    let anonymous = Actor {
        kind: ActorKind::Anonymous,
        address: None,
    };
    let directory = database.store.directory(TenantId::DEFAULT, anonymous);
    let passwords = Passwords::new(&state, &database.settings, directory);

    let login = Login {
        name: &Name::typed(name).unwrap(),
        password: &Password::parse(password).unwrap(),
        code: CodeSource::EndOfPassword,
        purpose: Purpose::Api,
        browser: None,
        old_server: None,
    };
    let outcome = log_in(&passwords, login).await;

    (outcome, state.hasher.jobs_given())
}

#[tokio::test]
async fn every_kind_of_refusal_runs_bcrypt_once_and_counts_as_one_failure() {
    let database = TestDatabase::new().await;
    for name in ["ana", "disabled", "passwordless"] {
        database.add_user(name);
    }
    database.sql(
        "UPDATE ems.users SET disabled = true WHERE name = 'disabled';
         UPDATE ems.users SET password_hash = NULL WHERE name = 'passwordless'",
    );

    for (name, password) in [
        ("ana", "a wrong password"),
        ("ana", ""),
        ("nobody", PASSWORD),
        ("disabled", PASSWORD),
        ("passwordless", PASSWORD),
    ] {
        let (outcome, runs) = try_login(&database, name, password).await;

        assert!(matches!(outcome, Err(NoSession::Refused)), "{name}");
        assert_eq!(runs, 1, "{name}");
        let failures = database.sql("DELETE FROM ems.attempts RETURNING pending_until IS NULL");
        assert_eq!(failures, "t", "{name}");
    }
}

#[tokio::test]
async fn the_right_password_runs_bcrypt_once_too() {
    let database = TestDatabase::new().await;
    database.add_user("ana");

    let (outcome, runs) = try_login(&database, "ana", PASSWORD).await;

    assert!(outcome.is_ok());
    assert_eq!(runs, 1);
}

#[tokio::test]
async fn a_throttled_login_runs_no_bcrypt_whether_or_not_the_name_exists() {
    let mut database = TestDatabase::new().await;
    database.settings.throttle.per_name_and_address = 1;
    database.add_user("ana");

    for name in ["ana", "nobody"] {
        let (first, _) = try_login(&database, name, "a wrong password").await;
        assert!(matches!(first, Err(NoSession::Refused)), "{name}");

        let (second, runs) = try_login(&database, name, PASSWORD).await;

        assert!(matches!(second, Err(NoSession::Throttled(_))), "{name}");
        assert_eq!(runs, 0, "{name}");
    }
}
