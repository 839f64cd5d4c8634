use std::pin::pin;

use ems_domain::{Purpose, TenantId, TokenHash};
use ems_store::{Feed, Wanted};
use futures_util::FutureExt;

use super::{Cache, Footing, LiveSession, SessionRules, Usage};
use crate::test_database::TestDatabase;

const TOKEN: &str = "0123456789abcdef0123456789abcdef";

fn hash_of(token: &str) -> TokenHash {
    TokenHash::of(token.as_bytes(), Purpose::Api).unwrap()
}

/// A cache whose database holds one session, for [`TOKEN`].
async fn cache() -> (Cache, TestDatabase) {
    let database = TestDatabase::new().await;
    database.add_user("ana");
    database.sql(&format!(
        "INSERT INTO ems.sessions (token_hash, user_id) SELECT sha256('{TOKEN}'), id FROM ems.users"
    ));

    let cache = Cache::new(database.store.clone(), database.settings.clone()).unwrap();
    (cache, database)
}

async fn ask(cache: &Cache, token: &str) -> Option<LiveSession> {
    let snapshot = cache.last_snapshot().clone();
    let found = cache.session(
        Wanted::Session(hash_of(token)),
        TenantId::DEFAULT,
        SessionRules::of(&snapshot),
        Usage::OnlyLooks,
        Footing::Leased,
    );
    found.await.unwrap().ok()
}

#[tokio::test]
async fn a_session_that_was_looked_up_is_then_known_without_the_database() {
    let (cache, database) = cache().await;

    ask(&cache, TOKEN).await.unwrap();
    database.sql("DELETE FROM ems.sessions");

    assert!(ask(&cache, TOKEN).await.is_some());
}

#[tokio::test]
async fn a_lookup_that_an_invalidation_overtakes_serves_only_its_own_request() {
    let (cache, database) = cache().await;

    // On this one thread, the first poll gets as far as waiting for the query.
    let mut lookup = pin!(ask(&cache, TOKEN));
    assert!(lookup.as_mut().now_or_never().is_none());
    cache.sessions.forget(&[], &[hash_of(TOKEN)]);

    assert!(lookup.await.is_some());
    database.sql("DELETE FROM ems.sessions");
    assert!(ask(&cache, TOKEN).await.is_none());
}

#[tokio::test]
async fn a_lookup_fails_if_the_database_lacks_what_has_been_applied() {
    for older in ["revision = revision - 1", "stamp = gen_random_uuid()"] {
        let (cache, database) = cache().await;
        let head = Feed::new(&database.store).unwrap().head().await.unwrap();
        *cache.applied.lock() = Some(head.position);

        database.sql(&format!("UPDATE ems.head SET {older}"));

        assert!(
            cache
                .lookups
                .find(Wanted::Session(hash_of(TOKEN)))
                .await
                .is_err(),
            "{older}"
        );
    }
}

#[tokio::test]
async fn unknown_tokens_take_no_room() {
    let (cache, _database) = cache().await;

    for number in 0..20 {
        assert!(ask(&cache, &format!("{number:032x}")).await.is_none());
    }

    assert_eq!(cache.figures().sessions, 0);
}

#[tokio::test]
async fn without_a_lease_or_a_read_there_is_no_snapshot() {
    let (cache, _database) = cache().await;

    assert!(cache.current().await.is_err());
    assert!(!cache.is_current(cache.version()));
}
