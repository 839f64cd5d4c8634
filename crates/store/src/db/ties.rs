//! Reading the ties between users and their accounts in a directory or at a provider.

use diesel::dsl::{InnerJoin, IntoBoxed};
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Name, TenantId, Time, UserId};
use ems_policy::DeclaredSource;
use uuid::Uuid;

use crate::db::pool::Tx;
use crate::db::rows::uuids;
use crate::db::schema::{ties, users};
use crate::{Result, StoreError};

#[derive(Debug, Clone)]
pub struct Tie {
    pub user: UserId,
    pub username: Name,
    pub is_disabled: bool,
    /// Such as `ldap.corp`.
    pub source: String,
    /// See [`DeclaredSource::issuer`].
    pub issuer: String,
    pub external_id: String,
    pub state: TieState,
    /// The last good check.
    pub checked: Option<Time>,
    pub has_refresh_token: bool,
}

/// What the source's last answer has left behind.
#[derive(Debug, Clone, PartialEq, Eq, Queryable, Selectable, AsChangeset)]
#[diesel(table_name = ties)]
pub struct TieState {
    pub(crate) given_groups: Vec<String>,
    pub(crate) password_stamp: Option<String>,
    pub disabled_by_source: bool,
    pub tokens_suspended: bool,
}

#[derive(Queryable)]
struct TieRow {
    user: Uuid,
    username: String,
    is_disabled: bool,
    source: String,
    issuer: String,
    external_id: String,
    state: TieState,
    checked: Option<Time>,
    has_refresh_token: bool,
}

impl From<TieRow> for Tie {
    fn from(row: TieRow) -> Self {
        Self {
            user: row.user.into(),
            username: Name::stored(&row.username),
            is_disabled: row.is_disabled,
            source: row.source,
            issuer: row.issuer,
            external_id: row.external_id,
            state: row.state,
            checked: row.checked,
            has_refresh_token: row.has_refresh_token,
        }
    }
}

impl Tie {
    pub fn is_to(&self, source: &DeclaredSource) -> bool {
        self.source == source.name && self.issuer == source.issuer
    }

    pub(crate) fn has_same_account(&self, other: &Self) -> bool {
        self.source == other.source
            && self.issuer == other.issuer
            && self.external_id == other.external_id
    }

    pub fn is_to_provider(&self) -> bool {
        self.source.starts_with(DeclaredSource::PROVIDER_PREFIX)
    }

    /// Their source does not enable such a user again.
    pub fn is_disabled_by_operator(&self) -> bool {
        self.is_disabled && !self.state.disabled_by_source
    }

    /// A provider can be asked about a user only with their refresh token.
    pub(crate) fn can_be_rechecked(&self) -> bool {
        !self.is_to_provider() || self.has_refresh_token
    }

    /// For an operator, if the last check has left the user with less than usual.
    pub fn remark(&self) -> Option<&'static str> {
        if self.state.disabled_by_source {
            Some("the source does not admit them, so they are disabled")
        } else if !self.can_be_rechecked() {
            Some("the provider has refused their refresh token or given none, so API tokens stop")
        } else if self.state.tokens_suspended {
            Some("API tokens are suspended until the next good check")
        } else {
            None
        }
    }

    /// Refuses a change. `consequence` follows "so".
    pub(crate) fn refuse(&self, consequence: &str) -> StoreError {
        StoreError::FollowsSource(format!(
            "{} logs in through {}, so {consequence}",
            self.username.quoted(),
            self.source
        ))
    }
}

type Query<'a> = IntoBoxed<'a, InnerJoin<ties::table, users::table>, Pg>;

fn all<'a>() -> Query<'a> {
    ties::table.inner_join(users::table).into_boxed()
}

async fn load(tx: &mut Tx, query: Query<'_>) -> Result<Vec<Tie>> {
    let columns = (
        users::id,
        users::name,
        users::disabled,
        ties::source,
        ties::issuer,
        ties::external_id,
        TieState::as_select(),
        ties::checked,
        ties::refresh_token.is_not_null(),
    );

    let rows: Vec<TieRow> = query.select(columns).load(tx.conn()).await?;
    Ok(rows.into_iter().map(Tie::from).collect())
}

pub(crate) async fn ties_of(tx: &mut Tx, users: &[UserId]) -> Result<Vec<Tie>> {
    load(tx, all().filter(ties::user_id.eq_any(uuids(users)))).await
}

pub(crate) async fn tie_of(tx: &mut Tx, user: UserId) -> Result<Option<Tie>> {
    Ok(ties_of(tx, &[user]).await?.pop())
}

pub(crate) async fn ties_in(tx: &mut Tx, tenant: TenantId) -> Result<Vec<Tie>> {
    load(tx, all().filter(ties::tenant_id.eq(tenant.uuid()))).await
}

pub(crate) async fn ties_to(
    tx: &mut Tx,
    tenant: TenantId,
    source: &DeclaredSource,
    ids: Vec<&str>,
) -> Result<Vec<Tie>> {
    let query = all()
        .filter(ties::tenant_id.eq(tenant.uuid()))
        .filter(ties::source.eq(&source.name))
        .filter(ties::issuer.eq(&source.issuer))
        .filter(ties::external_id.eq_any(ids));
    load(tx, query).await
}
