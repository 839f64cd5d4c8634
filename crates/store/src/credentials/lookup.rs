//! What a server's cache asks of the sessions, the sites' cookies and the API tokens.

use std::collections::HashMap;
use std::sync::Arc;

use diesel::dsl::sql;
use diesel::expression::SqlLiteral;
use diesel::prelude::*;
use diesel::sql_types::{Array, Bool, Bytea, Jsonb, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{Membership, Name, SessionId, TenantId, Time, TokenHash, TokenId, User};
use ems_policy::TokenScope;
use serde_json::Value;
use uuid::Uuid;

use crate::db::memberships::IS_CURRENT;
use crate::db::pool::{Timeouts, Tx};
use crate::db::rows::UserRow;
use crate::db::schema::{sessions, site_cookies, tokens, users};
use crate::db::session::connection_lost;
use crate::{Position, Result, Store};

const IS_NOT_SUSPENDED: &str =
    "NOT EXISTS (SELECT FROM ems.ties WHERE ties.user_id = ems.users.id AND tokens_suspended)";

/// A user's groups, and the ends of their memberships. The two arrays run in parallel.
fn memberships_of_user() -> (
    SqlLiteral<Array<Text>>,
    SqlLiteral<Array<Nullable<Timestamptz>>>,
) {
    let array_of = |column: &str| {
        format!(
            "ARRAY(SELECT {column} FROM ems.memberships JOIN ems.groups g ON g.id = group_id
                   WHERE user_id = ems.users.id AND {IS_CURRENT} ORDER BY g.name_key)"
        )
    };

    (
        sql(&array_of("g.name")),
        sql(&array_of("memberships.expires")),
    )
}

/// The hash of what a request has shown, and where to look for it.
#[derive(Clone, Copy)]
pub enum Wanted {
    Session(TokenHash),
    /// What is found for it is its session.
    SiteCookie(TokenHash),
    ApiToken(TokenHash),
}

impl Wanted {
    pub fn hash(self) -> TokenHash {
        match self {
            Self::Session(hash) | Self::SiteCookie(hash) | Self::ApiToken(hash) => hash,
        }
    }
}

/// A session or an API token of an enabled user. Whether it has expired is the caller's to judge.
pub struct StoredCredential {
    pub token: TokenHash,
    pub kind: CredentialKind,
    pub created: Time,
    /// 1970 for an API token that has not been used.
    pub last_used: Time,
    pub owner: Arc<CredentialOwner>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CredentialKind {
    Session(SessionTerms),
    ApiToken(TokenTerms),
}

/// What a request needs to know of its session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SessionTerms {
    pub id: SessionId,
    /// Whether a code was shown for it.
    pub has_second_factor: bool,
}

/// What a request needs to know of its API token.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TokenTerms {
    pub id: TokenId,
    pub scope: TokenScope,
    /// `None` is never.
    pub expires: Option<Time>,
}

pub struct CredentialOwner {
    pub tenant: TenantId,
    pub user: User,
    pub memberships: Vec<Membership>,
}

#[derive(Queryable)]
struct OwnerRow {
    tenant: Uuid,
    user: UserRow,
    memberships: (Vec<String>, Vec<Option<Time>>),
}

impl OwnerRow {
    fn into_owner(self) -> Arc<CredentialOwner> {
        let (groups, ends) = self.memberships;
        let memberships = groups.iter().zip(ends).map(|(group, until)| Membership {
            group: Name::stored(group),
            until,
        });

        Arc::new(CredentialOwner {
            tenant: self.tenant.into(),
            user: self.user.into(),
            memberships: memberships.collect(),
        })
    }
}

/// A user, with those of their sessions that were asked for. The five arrays run in parallel.
#[derive(Queryable)]
struct SessionsRow {
    tokens: Vec<Vec<u8>>,
    ids: Vec<Uuid>,
    has_second_factor: Vec<bool>,
    created: Vec<Time>,
    last_used: Vec<Time>,
    owner: OwnerRow,
}

impl SessionsRow {
    fn add_to(self, found: &mut Vec<StoredCredential>) {
        let owner = self.owner.into_owner();

        for (index, token) in self.tokens.iter().enumerate() {
            let Some(token) = TokenHash::stored(token) else {
                continue;
            };

            let terms = SessionTerms {
                id: self.ids[index].into(),
                has_second_factor: self.has_second_factor[index],
            };
            found.push(StoredCredential {
                token,
                kind: CredentialKind::Session(terms),
                created: self.created[index],
                last_used: self.last_used[index],
                owner: owner.clone(),
            });
        }
    }
}

/// The same for API tokens, in six arrays.
#[derive(Queryable)]
struct TokensRow {
    tokens: Vec<Vec<u8>>,
    ids: Vec<Uuid>,
    /// Each is an array itself.
    scopes: Vec<Value>,
    created: Vec<Time>,
    expires: Vec<Option<Time>>,
    last_used: Vec<Option<Time>>,
    owner: OwnerRow,
}

impl TokensRow {
    fn add_to(self, found: &mut Vec<StoredCredential>) {
        let owner = self.owner.into_owner();

        for (index, scope) in self.scopes.into_iter().enumerate() {
            // A row that cannot be read is no token.
            let Some(token) = TokenHash::stored(&self.tokens[index]) else {
                continue;
            };
            let Ok(scope) = serde_json::from_value::<Vec<String>>(scope) else {
                continue;
            };

            let terms = TokenTerms {
                id: self.ids[index].into(),
                scope: TokenScope::stored(&scope),
                expires: self.expires[index],
            };
            found.push(StoredCredential {
                token,
                kind: CredentialKind::ApiToken(terms),
                created: self.created[index],
                last_used: self.last_used[index].unwrap_or(Time::UNIX_EPOCH),
                owner: owner.clone(),
            });
        }
    }
}

impl Store {
    /// By the hash that was wanted, in one round trip for each table. It fails if the database is
    /// behind `applied`, since what it says might then have been revoked already.
    pub async fn find_credentials(
        &self,
        wanted: &[Wanted],
        applied: Option<Position>,
    ) -> Result<HashMap<TokenHash, Arc<StoredCredential>>> {
        let find = |mut tx: Tx| async move {
            if let Some(applied) = applied {
                queue_position_check(&mut tx, applied);
            }

            let found = load(&mut tx, wanted).await?;
            tx.end_reading();
            Ok(found)
        };
        self.pool.run(Timeouts::QUICK, find).await
    }
}

async fn load(tx: &mut Tx, wanted: &[Wanted]) -> Result<HashMap<TokenHash, Arc<StoredCredential>>> {
    let mut sessions = Vec::new();
    let mut cookies = Vec::new();
    let mut api_tokens = Vec::new();
    for wanted in wanted {
        match *wanted {
            Wanted::Session(hash) => sessions.push(hash),
            Wanted::SiteCookie(hash) => cookies.push(hash),
            Wanted::ApiToken(hash) => api_tokens.push(hash),
        }
    }

    let session_of_cookie = load_site_cookies(tx, &cookies).await?;
    sessions.extend(session_of_cookie.values());

    let mut found = Vec::new();
    if !sessions.is_empty() {
        load_sessions(tx, &sessions, &mut found).await?;
    }
    if !api_tokens.is_empty() {
        load_api_tokens(tx, &api_tokens, &mut found).await?;
    }

    let mut by_hash: HashMap<_, _> = found
        .into_iter()
        .map(|credential| (credential.token, Arc::new(credential)))
        .collect();
    for (cookie, session) in session_of_cookie {
        if let Some(credential) = by_hash.get(&session) {
            by_hash.insert(cookie, credential.clone());
        }
    }
    Ok(by_hash)
}

async fn load_site_cookies(
    tx: &mut Tx,
    wanted: &[TokenHash],
) -> Result<HashMap<TokenHash, TokenHash>> {
    if wanted.is_empty() {
        return Ok(HashMap::new());
    }

    let hashes: Vec<_> = wanted.iter().map(TokenHash::as_bytes).collect();
    let rows: Vec<(Vec<u8>, Vec<u8>)> = site_cookies::table
        .filter(site_cookies::token_hash.eq_any(hashes))
        .select((site_cookies::token_hash, site_cookies::session_hash))
        .load(tx.conn())
        .await?;

    let pairs = rows
        .iter()
        .filter_map(|(cookie, session)| TokenHash::stored(cookie).zip(TokenHash::stored(session)));
    Ok(pairs.collect())
}

fn queue_position_check(tx: &mut Tx, applied: Position) {
    tx.queue_text(Position::QUERY.to_owned(), move |answer| {
        if Position::read(&answer, 0)?.lacks(applied) {
            return Err(connection_lost(
                "it lacks changes that this server has seen",
            ));
        }
        Ok(())
    });
}

/// One statement, so that each session is seen with its user and groups as of one moment.
async fn load_sessions(
    tx: &mut Tx,
    wanted: &[TokenHash],
    found: &mut Vec<StoredCredential>,
) -> Result<()> {
    let hashes: Vec<_> = wanted.iter().map(TokenHash::as_bytes).collect();

    // Each user comes once, however many of their sessions are asked for: a record can be
    // large.
    let query = sessions::table
        .inner_join(users::table)
        .filter(sessions::token_hash.eq_any(hashes))
        .filter(users::disabled.eq(false))
        .group_by(users::id)
        .select((
            sql::<Array<Bytea>>("array_agg(ems.sessions.token_hash)"),
            sql::<Array<diesel::sql_types::Uuid>>("array_agg(ems.sessions.id)"),
            sql::<Array<Bool>>("array_agg(ems.sessions.has_second_factor)"),
            sql::<Array<Timestamptz>>("array_agg(ems.sessions.created)"),
            sql::<Array<Timestamptz>>("array_agg(ems.sessions.last_used)"),
            (
                users::tenant_id,
                UserRow::as_select(),
                memberships_of_user(),
            ),
        ));

    for row in query.load::<SessionsRow>(tx.conn()).await? {
        row.add_to(found);
    }
    Ok(())
}

async fn load_api_tokens(
    tx: &mut Tx,
    wanted: &[TokenHash],
    found: &mut Vec<StoredCredential>,
) -> Result<()> {
    let hashes: Vec<_> = wanted.iter().map(TokenHash::as_bytes).collect();

    let query = tokens::table
        .inner_join(users::table)
        .filter(tokens::token_hash.eq_any(hashes))
        .filter(sql::<Bool>(IS_NOT_SUSPENDED))
        .filter(users::disabled.eq(false))
        .group_by(users::id)
        .select((
            sql::<Array<Bytea>>("array_agg(ems.tokens.token_hash)"),
            sql::<Array<diesel::sql_types::Uuid>>("array_agg(ems.tokens.id)"),
            sql::<Array<Jsonb>>("array_agg(to_jsonb(ems.tokens.scope))"),
            sql::<Array<Timestamptz>>("array_agg(ems.tokens.created)"),
            sql::<Array<Nullable<Timestamptz>>>("array_agg(ems.tokens.expires)"),
            sql::<Array<Nullable<Timestamptz>>>("array_agg(ems.tokens.last_used)"),
            (
                users::tenant_id,
                UserRow::as_select(),
                memberships_of_user(),
            ),
        ));

    for row in query.load::<TokensRow>(tx.conn()).await? {
        row.add_to(found);
    }
    Ok(())
}
