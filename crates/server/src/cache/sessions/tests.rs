use std::sync::Barrier;
use std::thread;

use ems_domain::{Meta, Name, SessionId, Time, User};
use ems_store::{CredentialKind, SessionTerms};
use serde_json::json;

use super::*;

fn owner_with_record_of(bytes: usize) -> Arc<CredentialOwner> {
    let user = User {
        id: UserId::random(),
        name: Name::stored("ana"),
        meta: Meta {
            creator: UserId::SYSTEM,
            created: Time::default(),
            updated: None,
        },
        fields: json!({"notes": "x".repeat(bytes)}).into(),
        disabled: false,
    };

    Arc::new(CredentialOwner {
        tenant: TenantId::DEFAULT,
        user,
        memberships: Vec::new(),
    })
}

fn owner() -> Arc<CredentialOwner> {
    owner_with_record_of(0)
}

fn session(number: u64, owner: &Arc<CredentialOwner>) -> StoredCredential {
    let hash = number.to_le_bytes().repeat(4);

    StoredCredential {
        token: TokenHash::stored(&hash).unwrap(),
        kind: CredentialKind::Session(SessionTerms {
            id: SessionId::random(),
            has_second_factor: false,
        }),
        created: Time::default(),
        last_used: Time::default(),
        owner: owner.clone(),
    }
}

fn entry(session: &StoredCredential) -> Arc<CredentialEntry> {
    Arc::new(CredentialEntry::new(session))
}

fn keep(cache: &Sessions, session: &StoredCredential) -> Found {
    cache.fill(cache.generation(), entry(session), session)
}

/// Each way in which a session is taken back.
const INVALIDATIONS: [fn(&Sessions, &StoredCredential); 3] = [
    |cache, session| cache.forget(&[], &[session.token]),
    |cache, session| cache.forget(&[session.owner.user.id], &[]),
    |cache, _| cache.forget_all(),
];

#[test]
fn an_invalidation_after_a_fill_removes_the_session() {
    for invalidate in INVALIDATIONS {
        let cache = Sessions::new();
        let session = session(1, &owner());
        keep(&cache, &session);
        assert!(cache.get(session.token).is_some());

        invalidate(&cache, &session);

        assert!(cache.get(session.token).is_none());
    }
}

#[test]
fn a_fill_that_began_before_an_invalidation_is_not_kept() {
    for invalidate in INVALIDATIONS {
        let cache = Sessions::new();
        let session = session(1, &owner());

        let began_in = cache.generation();
        invalidate(&cache, &session);
        let found = cache.fill(began_in, entry(&session), &session);

        assert_eq!(found.entry.kind, session.kind);
        assert!(cache.get(session.token).is_none());
    }
}

#[test]
fn a_fill_that_races_an_invalidation_never_outlives_it() {
    const ROUNDS: u64 = 20_000;

    let cache = Sessions::new();
    let owner = owner();
    let both = Barrier::new(2);

    // Counted and not asserted in the loop, since a panic would leave the other thread waiting.
    let mut survivors = 0;
    thread::scope(|scope| {
        scope.spawn(|| {
            for round in 0..ROUNDS {
                let session = session(round, &owner);
                let began_in = cache.generation();
                both.wait();
                cache.fill(began_in, entry(&session), &session);
                both.wait();
            }
        });

        for round in 0..ROUNDS {
            let token = session(round, &owner).token;
            both.wait();

            // So that the invalidation falls on each part of the fill in turn.
            for _ in 0..round % 500 * 4 {
                std::hint::spin_loop();
            }
            cache.forget(&[], &[token]);
            both.wait();

            if cache.get(token).is_some() {
                survivors += 1;
            }
        }
    });

    assert_eq!(survivors, 0);
}

#[test]
fn a_change_of_nobody_lets_a_fill_under_way_land() {
    let cache = Sessions::new();
    let session = session(1, &owner());

    let began_in = cache.generation();
    cache.forget(&[], &[]);
    cache.fill(began_in, entry(&session), &session);

    assert!(cache.get(session.token).is_some());
}

#[test]
fn forgetting_a_user_hides_all_their_sessions_and_nobody_elses() {
    let cache = Sessions::new();
    let ana = owner();
    let hers = [session(1, &ana), session(2, &ana)];
    let anothers = session(3, &owner());
    for session in hers.iter().chain([&anothers]) {
        keep(&cache, session);
    }

    cache.forget(&[ana.user.id], &[]);

    assert!(hers.iter().all(|own| cache.get(own.token).is_none()));
    assert!(cache.get(anothers.token).is_some());
}

#[test]
fn sessions_past_the_limit_are_evicted() {
    let cache = Sessions::with_room_for(1_024, MOST_USER_BYTES);
    let owner = owner();

    for number in 0..10_000 {
        keep(&cache, &session(number, &owner));
    }

    let kept = cache.session_count();
    assert!((512..=1_024).contains(&kept), "{kept}");
}

#[test]
fn users_are_evicted_by_their_size() {
    const RECORD_BYTES: usize = 1_000;
    let cache = Sessions::with_room_for(10_000, 1_000 * RECORD_BYTES as u64);

    for number in 0..3_000 {
        let owner = owner_with_record_of(RECORD_BYTES);
        keep(&cache, &session(number, &owner));
    }

    let kept = cache.user_count();
    assert!((100..1_000).contains(&kept), "{kept}");
    assert_eq!(cache.session_count(), 3_000);
}

#[test]
fn a_user_too_large_to_keep_is_served_and_then_looked_up_again() {
    let cache = Sessions::with_room_for(100, 1_000);
    let session = session(1, &owner_with_record_of(2_000));

    let found = keep(&cache, &session);

    assert_eq!(found.user.identity.id, session.owner.user.id);
    assert!(cache.get(session.token).is_none());
}
