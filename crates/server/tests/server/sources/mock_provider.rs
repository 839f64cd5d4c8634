//! An OpenID provider that says whatever a test tells it to.

use std::io;
use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ems_testkit::Exchange;
use parking_lot::Mutex;
use serde_json::json;

use super::*;

/// How it answers a request for tokens.
#[derive(Clone)]
pub(super) enum TokenReply {
    Json(u16, Value),
    Endless,
    Silent,
    Redirect,
    /// 400, with this body.
    Plain(&'static str),
}

pub(super) struct Script {
    pub(super) tokens: TokenReply,
    pub(super) userinfo: Value,
    pub(super) keys: Value,
}

pub(super) struct Mock {
    pub(super) company: Company,
    pub(super) provider: Upstream,
    pub(super) script: Arc<Mutex<Script>>,
    pub(super) key: EcdsaKeyPair,
}

fn encoded(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub(super) fn new_key() -> EcdsaKeyPair {
    EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap()
}

pub(super) fn published(key: &EcdsaKeyPair, id: &str) -> Value {
    let (x, y) = key.public_key().as_ref()[1..].split_at(32);
    json!({"keys": [{"kty": "EC", "crv": "P-256", "kid": id, "x": encoded(x), "y": encoded(y)}]})
}

pub(super) fn signed(key: &EcdsaKeyPair, header: &Value, claims: &Value) -> String {
    let message = format!(
        "{}.{}",
        encoded(header.to_string()),
        encoded(claims.to_string())
    );
    let signature = key.sign(&SystemRandom::new(), message.as_bytes()).unwrap();
    format!("{message}.{}", encoded(signature))
}

pub(super) fn usual_header() -> Value {
    json!({"alg": "ES256", "kid": "first"})
}

pub(super) fn granting(id_token: &str) -> TokenReply {
    let tokens =
        json!({"id_token": id_token, "access_token": "access", "refresh_token": "refresh-1"});
    TokenReply::Json(200, tokens)
}

fn answer(exchange: &mut Exchange<'_>, script: &Mutex<Script>) -> io::Result<()> {
    let issuer = format!("http://{}", exchange.header("host").unwrap());
    exchange.body()?;

    let reply = match exchange.target.as_str() {
        "/token" => script.lock().tokens.clone(),
        "/keys" => TokenReply::Json(200, script.lock().keys.clone()),
        "/userinfo" => TokenReply::Json(200, script.lock().userinfo.clone()),
        _ => {
            let metadata = json!({
                "issuer": issuer,
                "authorization_endpoint": format!("{issuer}/login?policy=1"),
                "token_endpoint": format!("{issuer}/token"),
                "userinfo_endpoint": format!("{issuer}/userinfo"),
                "jwks_uri": format!("{issuer}/keys"),
            });
            TokenReply::Json(200, metadata)
        }
    };

    match reply {
        TokenReply::Json(status, body) => exchange.reply(status, &body),
        TokenReply::Silent => Ok(()),
        TokenReply::Redirect => exchange.send(format!(
            "HTTP/1.1 307 -\r\nLocation: {issuer}/elsewhere\r\nContent-Length: 0\r\n\r\n"
        )),
        TokenReply::Plain(body) => exchange.send(format!(
            "HTTP/1.1 400 -\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )),
        TokenReply::Endless => {
            exchange.send("HTTP/1.1 200 OK\r\n\r\n{\"id_token\": \"")?;
            loop {
                exchange.send([b'a'; 16_384])?;
            }
        }
    }
}

impl Mock {
    pub(super) fn new(changes: &str) -> Self {
        let key = new_key();
        let script = Arc::new(Mutex::new(Script {
            tokens: TokenReply::Silent,
            userinfo: json!({"sub": "a1"}),
            keys: published(&key, "first"),
        }));

        let shared = script.clone();
        let provider = Upstream::start(move |exchange| answer(exchange, &shared));
        Self {
            company: Company::new(&oidc_section(&provider.url, changes)),
            provider,
            script,
            key,
        }
    }

    /// Good ones, with these changes. `null` removes a claim.
    pub(super) fn claims(&self, nonce: &str, changes: &Value) -> Value {
        let mut claims = json!({
            "iss": self.provider.url,
            "aud": "ems",
            "sub": "a1",
            "nonce": nonce,
            "exp": chrono::Utc::now().timestamp() + 300,
            "preferred_username": "ana",
            "groups": ["staff", "sales-team"],
        });

        let all = claims.as_object_mut().unwrap();
        all.extend(changes.as_object().unwrap().clone());
        all.retain(|_, value| !value.is_null());
        claims
    }

    pub(super) fn with_claims(&self, nonce: &str, changes: &Value) -> TokenReply {
        granting(&signed(
            &self.key,
            &usual_header(),
            &self.claims(nonce, changes),
        ))
    }

    /// `reply` gets the nonce.
    pub(super) fn come_back(
        &self,
        browser: &Browser,
        redirect: &Page,
        reply: impl Fn(&str) -> TokenReply,
    ) -> Page {
        let location = redirect.location();
        let parameter = |name| {
            location
                .split('&')
                .find_map(|pair| pair.strip_prefix(name))
                .unwrap()
        };

        self.script.lock().tokens = reply(parameter("nonce="));
        browser.open(&format!(
            "{REDIRECT}?code=the-code&state={}",
            parameter("state=")
        ))
    }

    pub(super) fn try_sign_in(&self, reply: impl Fn(&str) -> TokenReply) -> u16 {
        let browser = self.company.browser();
        self.come_back(&browser, &set_out(&browser, ID), reply)
            .reply
            .status
    }

    #[track_caller]
    pub(super) fn browser(&self) -> Browser {
        let browser = self.company.browser();
        let good = |nonce: &str| self.with_claims(nonce, &json!({}));

        self.come_back(&browser, &set_out(&browser, WIKI), good)
            .is_at(&format!("{WIKI}/"));
        browser
    }

    /// No user has been made, and a good reply still makes one.
    #[track_caller]
    pub(super) fn assert_goes_on(&self) {
        assert!(self.company.names().is_empty());
        self.browser();
    }

    pub(super) fn requests_for(&self, request: &str) -> usize {
        self.provider
            .requests()
            .iter()
            .filter(|seen| *seen == request)
            .count()
    }
}
