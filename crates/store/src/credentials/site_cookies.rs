//! From a session to a site's cookie: the sign-in page makes a code, and the site spends it.

use diesel::dsl::{IntervalDsl, now};
use diesel::prelude::*;
use diesel::sql_types::{Bytea, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{Purpose, SecretDigest, Token, TokenHash};

use crate::db::pool::Tx;
use crate::db::schema::{sessions, signin_codes, site_cookies};
use crate::{Result, Store};

const CODE_SECONDS: i32 = 60;

/// Each tab that signs in gets a cookie, and we cannot know which of them the browser keeps.
const MOST_COOKIES_PER_SESSION_AND_SITE: usize = 100;

#[derive(Queryable)]
struct SpentCode {
    session_hash: Vec<u8>,
    site: String,
    nonce_hash: Vec<u8>,
    is_fresh: bool,
}

impl Store {
    /// A code for the site at this origin, and for the browser that holds this nonce there.
    pub async fn add_signin_code(
        &self,
        session: TokenHash,
        site: &str,
        nonce: SecretDigest,
    ) -> Result<Token> {
        let code = Token::generate(Purpose::SignInCode)?;

        // By the database's clock, since another server may be the one to spend it.
        let expires = now.into_sql::<Timestamptz>() + CODE_SECONDS.seconds();
        let row = (
            signin_codes::code_hash.eq(code.hash().as_bytes().to_vec()),
            signin_codes::session_hash.eq(session.as_bytes().to_vec()),
            signin_codes::site.eq(site),
            signin_codes::nonce_hash.eq(nonce.as_bytes().to_vec()),
            signin_codes::expires.eq(expires),
        );

        let mut tx = self.begin_for_signin().await?;
        tx.queue(diesel::insert_into(signin_codes::table).values(row));
        tx.finish(code).await
    }

    /// The site's new cookie, if the code is fresh, is for this site and one of these nonces, and
    /// its session has not been ended. The code is spent either way, so a browser that it was not
    /// meant for leaves nothing to steal.
    pub async fn spend_signin_code(
        &self,
        code: TokenHash,
        site: &str,
        nonces: &[SecretDigest],
    ) -> Result<Option<Token>> {
        let mut tx = self.begin_for_signin().await?;

        let spent: Option<SpentCode> = diesel::delete(signin_codes::table.find(code.as_bytes()))
            .returning((
                signin_codes::session_hash,
                signin_codes::site,
                signin_codes::nonce_hash,
                signin_codes::expires.gt(now),
            ))
            .get_result(tx.conn())
            .await
            .optional()?;
        let Some(spent) = spent else {
            return tx.finish(None).await;
        };

        let nonce = SecretDigest::stored(&spent.nonce_hash);
        let is_same_browser = nonce.is_some_and(|nonce| nonces.contains(&nonce));
        if !spent.is_fresh || spent.site != site || !is_same_browser {
            return tx.finish(None).await;
        }

        let cookie = add_cookie(&mut tx, &spent.session_hash, site).await?;
        tx.finish(cookie).await
    }
}

/// `None` if there is no such session.
async fn add_cookie(tx: &mut Tx, session: &[u8], site: &str) -> Result<Option<Token>> {
    // Held to the commit, so that whoever ends the session deletes this cookie too.
    let found: Option<Vec<u8>> = sessions::table
        .find(session)
        .select(sessions::token_hash)
        .for_key_share()
        .first(tx.conn())
        .await
        .optional()?;
    if found.is_none() {
        return Ok(None);
    }

    let cookie = Token::generate(Purpose::SiteCookie)?;
    let row = (
        site_cookies::token_hash.eq(cookie.hash_at(site).as_bytes().to_vec()),
        site_cookies::session_hash.eq(session),
        site_cookies::site.eq(site),
    );
    tx.queue(diesel::insert_into(site_cookies::table).values(row));

    let delete_surplus = format!(
        "DELETE FROM ems.site_cookies WHERE token_hash = ANY (ARRAY(
             SELECT token_hash FROM ems.site_cookies WHERE session_hash = $1 AND site = $2
             ORDER BY created DESC OFFSET {MOST_COOKIES_PER_SESSION_AND_SITE}
             FOR UPDATE SKIP LOCKED))"
    );
    tx.queue(
        diesel::sql_query(delete_surplus)
            .bind::<Bytea, _>(session)
            .bind::<Text, _>(site),
    );

    Ok(Some(cookie))
}
