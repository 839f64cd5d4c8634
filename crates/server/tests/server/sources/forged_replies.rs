//! Replies that no real provider gives, from a mock.

use ems_testkit::wait_until;
use serde_json::json;

use super::mock_provider::{Mock, TokenReply, granting, new_key, published, signed, usual_header};
use super::*;

#[test]
fn a_token_with_wrong_claims_is_refused() {
    let mock = Mock::new(NO_RECHECK);
    let now = chrono::Utc::now().timestamp();

    for changes in [
        json!({"iss": format!("{}/", mock.provider.url)}),
        json!({"iss": [mock.provider.url]}),
        json!({"iss": null}),
        json!({"aud": "other"}),
        json!({"aud": ["ems", "other"]}),
        json!({"aud": null}),
        json!({"azp": "other"}),
        json!({"nonce": "other"}),
        json!({"nonce": null}),
        json!({"exp": now - 31}),
        json!({"exp": null}),
        json!({"exp": "never"}),
        json!({"nbf": now + 3_600}),
        json!({"sub": null}),
        json!({"sub": "a\u{0}"}),
    ] {
        assert_eq!(
            mock.try_sign_in(|nonce| mock.with_claims(nonce, &changes)),
            401,
            "{changes}"
        );
    }

    mock.company
        .server
        .wait_for_log("oidc.company.client_id: the ID token is for another audience");
    mock.assert_goes_on();

    let shared = json!({"aud": ["ems", "other"], "azp": "ems", "exp": now as f64 + 300.5});
    assert_eq!(
        mock.try_sign_in(|nonce| mock.with_claims(nonce, &shared)),
        200
    );
}

#[test]
fn a_token_with_a_wrong_algorithm_or_signature_is_refused() {
    let mock = Mock::new(NO_RECHECK);
    let with = |key, header: Value| {
        mock.try_sign_in(|nonce| granting(&signed(key, &header, &mock.claims(nonce, &json!({})))))
    };

    for algorithm in ["none", "HS256", "RS256", "ES384", ""] {
        assert_eq!(
            with(&mock.key, json!({"alg": algorithm, "kid": "first"})),
            401,
            "{algorithm}"
        );
    }
    assert_eq!(
        with(&mock.key, json!({"alg": "ES256", "crit": ["b64"]})),
        401
    );

    let stranger = new_key();
    assert_eq!(with(&stranger, usual_header()), 401);
    let own_key = &published(&stranger, "own")["keys"][0];
    assert_eq!(
        with(&stranger, json!({"alg": "ES256", "jwk": own_key})),
        401
    );

    let with_secret = |nonce: &str| {
        let key = jsonwebtoken::EncodingKey::from_secret(CLIENT_SECRET.as_bytes()).unwrap();
        let claims = mock.claims(nonce, &json!({}));
        granting(&jsonwebtoken::encode(&jsonwebtoken::Header::default(), &claims, &key).unwrap())
    };
    assert_eq!(mock.try_sign_in(with_secret), 401);

    for token in ["", "a.b", "a.b.c", "a.b.c.d.e"] {
        assert_eq!(mock.try_sign_in(|_| granting(token)), 401, "{token}");
    }
    mock.assert_goes_on();
}

#[test]
fn an_unknown_key_fetches_the_keys_again_at_a_limited_rate() {
    let mock = Mock::new(&format!("{NO_RECHECK}\n[throttle]\nper_address = 0"));
    let next = new_key();
    let header = json!({"alg": "ES256", "kid": "next"});
    let with_next =
        |nonce: &str| granting(&signed(&next, &header, &mock.claims(nonce, &json!({}))));

    let began = std::time::Instant::now();
    for _ in 0..20 {
        assert_eq!(mock.try_sign_in(with_next), 401);
    }
    let allowed = 2 + began.elapsed().as_secs() as usize / 5;
    assert!(mock.requests_for("GET /keys") <= allowed);

    mock.script.lock().keys = published(&next, "next");
    wait_until("the new key", || mock.try_sign_in(with_next) == 200);
}

#[test]
fn a_reply_that_is_endless_never_comes_or_leads_elsewhere_is_an_outage() {
    let mock = Mock::new(NO_RECHECK);

    for (reply, says) in [
        (TokenReply::Endless, "longer than 1 MiB"),
        (TokenReply::Silent, "no complete answer within 10 s"),
        (TokenReply::Redirect, "it answers 307"),
        (TokenReply::Json(200, json!([])), "not a JSON object"),
    ] {
        assert_eq!(mock.try_sign_in(|_| reply.clone()), 503, "{says}");
        mock.company.server.wait_for_log(says);
    }

    assert_eq!(mock.requests_for("POST /elsewhere"), 0);
    mock.assert_goes_on();
}

#[test]
fn userinfo_of_another_subject_is_refused() {
    let mock = Mock::new(NO_RECHECK);
    let without_groups = |nonce: &str| mock.with_claims(nonce, &json!({"groups": null}));

    mock.script.lock().userinfo = json!({"sub": "b1", "groups": ["staff"]});
    assert_eq!(mock.try_sign_in(without_groups), 401);

    mock.script.lock().userinfo = json!({"sub": "a1", "groups": ["staff"]});
    assert_eq!(mock.try_sign_in(without_groups), 200);
}

#[test]
fn a_recheck_with_a_doubtful_answer_changes_nothing() {
    let mock = Mock::new("");
    let browser = mock.browser();
    let too_many = json!({"groups": null, "_claim_names": {"groups": "src1"}});
    let echo = json!({"error": "invalid_request", "error_description": "bad refresh-1 here"});

    for (reply, says) in [
        (mock.with_claims("", &too_many), "is left out for its size"),
        (
            mock.with_claims("", &json!({"groups": {}})),
            "neither a text nor a list",
        ),
        (
            mock.with_claims("", &json!({"sub": "b1", "groups": []})),
            "another subject",
        ),
        (
            mock.with_claims("", &json!({"aud": "other", "groups": []})),
            "another audience",
        ),
        (
            TokenReply::Json(500, json!({"error": "invalid_grant"})),
            "it answers 500",
        ),
        (
            TokenReply::Json(429, json!({"error": "invalid_grant"})),
            "it answers 429",
        ),
        (
            TokenReply::Plain("<h1>a proxy</h1>"),
            "400 Bad Request; that was for the subject \"a1\"",
        ),
        (TokenReply::Json(400, echo), "bad *** here"),
    ] {
        mock.script.lock().tokens = reply;

        mock.company.server.wait_for_log(says);
        assert_eq!(status_on_wiki(&browser), 200, "{says}");
    }
    mock.company.assert_kept_secret(&["refresh-1", "the-code"]);
}

#[test]
fn an_empty_400_refuses_a_refresh_token() {
    let mock = Mock::new("");
    let browser = mock.browser();

    mock.script.lock().tokens = TokenReply::Plain("");

    wait_until("the end", || status_on_wiki(&browser) == 401);
}

#[test]
fn a_failed_refresh_does_not_wait_for_a_long_interval() {
    let mock = Mock::new(NO_RECHECK);
    mock.browser();
    mock.script.lock().tokens = TokenReply::Json(503, json!({}));

    mock.company.sql("UPDATE ems.ties SET refreshed = NULL");

    mock.company.server.wait_for_log("it answers 503");
    let is_due_soon = "SELECT refreshed + '1 day' <= now() + '30 s' FROM ems.ties";
    assert_eq!(mock.company.sql(is_due_soon), "t");
}

#[test]
fn userinfo_can_say_that_the_tokens_address_is_not_verified() {
    let mock = Mock::new(&format!("{NO_RECHECK}\nname_claim = 'email'"));
    let with_address = |nonce: &str| mock.with_claims(nonce, &json!({"email": "ana@ems.test"}));

    for (is_verified, status) in [(false, 401), (true, 200)] {
        mock.script.lock().userinfo = json!({"sub": "a1", "email_verified": is_verified});

        assert_eq!(mock.try_sign_in(with_address), status);
    }
}

#[test]
fn a_refresh_without_an_id_token_goes_by_userinfo() {
    let mock = Mock::new("");
    let browser = mock.browser();

    let mut script = mock.script.lock();
    script.userinfo = json!({"sub": "a1", "preferred_username": "ana", "groups": ["staff"]});
    script.tokens = TokenReply::Json(200, json!({"access_token": "access"}));
    drop(script);

    wait_until("the loss", || status_on_wiki(&browser) == 403);
}

#[test]
fn only_a_fresh_login_confirms() {
    let mock = Mock::new(NO_RECHECK);
    let browser = mock.browser();
    let now = chrono::Utc::now().timestamp();

    for (time, status) in [
        (Value::Null, 401),
        (json!(now - 60), 401),
        (json!(now + 20), 200),
    ] {
        let redirect = browser.post(&browser.open(ID), "", &[("do", "confirm")]);
        let reply = |nonce: &str| mock.with_claims(nonce, &json!({"auth_time": time}));

        assert_eq!(
            mock.come_back(&browser, &redirect, reply).reply.status,
            status,
            "{time}"
        );
    }
}
