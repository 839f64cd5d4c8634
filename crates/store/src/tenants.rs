//! Tenants. Each has its own users, groups and sessions; rules are shared.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Name, SecretDigest, Tenant, TenantId, UserId, did_you_mean, quoted};
use ems_policy::RuleChange;
use serde_json::json;
use uuid::Uuid;

use crate::audit::Entry;
use crate::db::pool::Lock;
use crate::db::rows::{load_tenants, names};
use crate::db::schema::{groups, sessions, tenants, users};
use crate::{Actor, AuditAction, Result, Store, StoreError};

impl Store {
    pub async fn tenants(&self) -> Result<Vec<Tenant>> {
        let mut tx = self.begin().await?;
        let tenants = load_tenants(&mut tx).await?;
        tx.finish(tenants).await
    }

    /// The tenant that an operator means by a name or an id, or an error with a suggestion.
    pub async fn find_tenant(&self, typed: &str) -> Result<Tenant> {
        let (all, name) = (self.tenants().await?, Name::stored(typed));
        let found = match TenantId::parse(typed) {
            Some(id) => all.iter().find(|tenant| tenant.id == id),
            None => all.iter().find(|tenant| tenant.name.key() == name.key()),
        };
        let suggestion = || did_you_mean(typed, all.iter().map(|tenant| &tenant.name));
        found.cloned().ok_or_else(|| {
            StoreError::NotFound(format!(
                "there is no tenant {}{}",
                quoted(typed),
                suggestion()
            ))
        })
    }

    /// Creates the tenant that `tenants.default_id` names if it is missing, and says whether it was.
    pub async fn ensure_default_tenant(&self, id: TenantId) -> Result<bool> {
        if id == TenantId::DEFAULT {
            return Ok(false);
        }
        let (mut tx, name) = (self.begin().await?, Name::stored(&format!("default-{id}")));
        if tenants::table
            .find(id.uuid())
            .count()
            .get_result::<i64>(tx.conn())
            .await?
            > 0
        {
            return tx.finish(false).await;
        }
        let row = (
            tenants::id.eq(id.uuid()),
            tenants::name.eq(name.as_str()),
            tenants::name_key.eq(name.key()),
        );
        diesel::insert_into(tenants::table)
            .values(row)
            .on_conflict_do_nothing()
            .execute(tx.conn())
            .await?;
        self.publish(tx).await.map(|()| true)
    }

    /// A default tenant that nobody has given a secret yet is taken over, with its users: RAD Server's first
    /// tenant has that very id.
    pub async fn add_tenant(
        &self,
        id: TenantId,
        name: &Name,
        secret: SecretDigest,
        actor: &Actor,
    ) -> Result<()> {
        let mut tx = self.begin().await?;
        let columns = (
            tenants::name.eq(name.as_str()),
            tenants::name_key.eq(name.key()),
            tenants::secret_hash.eq(secret.as_bytes()),
        );
        let upsert = diesel::insert_into(tenants::table)
            .values((tenants::id.eq(id.uuid()), columns))
            .on_conflict(tenants::id);
        let upsert = diesel::query_dsl::methods::FilterDsl::filter(
            upsert.do_update().set(columns),
            tenants::secret_hash.is_null(),
        );
        if upsert
            .execute(tx.conn())
            .await
            .map_err(StoreError::if_taken("tenant", name))?
            == 0
        {
            return Err(StoreError::Duplicate(format!(
                "the tenant id {id} is taken"
            )));
        }
        actor
            .record(
                &mut tx,
                Some(id),
                vec![Entry::new(AuditAction::TenantAdd, name.as_str()).after(json!({"id": id}))],
            )
            .await?;
        self.publish(tx).await
    }

    pub async fn set_tenant_secret(
        &self,
        tenant: &Tenant,
        secret: SecretDigest,
        actor: &Actor,
    ) -> Result<()> {
        let mut tx = self.begin().await?;
        let row = tenants::table.find(tenant.id.uuid());
        require_found(
            diesel::update(row)
                .set(tenants::secret_hash.eq(secret.as_bytes()))
                .execute(tx.conn())
                .await?,
        )?;
        actor
            .record(
                &mut tx,
                Some(tenant.id),
                vec![Entry::new(AuditAction::TenantRotate, tenant.name.as_str())],
            )
            .await?;
        self.publish(tx).await
    }

    /// Either way round, a change of state ends the tenant's sessions, as it does a user's.
    pub async fn set_tenant_disabled(
        &self,
        tenant: &Tenant,
        disabled: bool,
        actor: &Actor,
    ) -> Result<()> {
        let mut tx = self.begin_bulk().await?;
        let row = tenants::table
            .find(tenant.id.uuid())
            .filter(tenants::disabled.ne(disabled));
        if diesel::update(row)
            .set(tenants::disabled.eq(disabled))
            .execute(tx.conn())
            .await?
            > 0
        {
            let own = users::table
                .filter(users::tenant_id.eq(tenant.id.uuid()))
                .select(users::id);
            let ended = diesel::delete(sessions::table.filter(sessions::user_id.eq_any(own)))
                .execute(tx.conn())
                .await?;
            let entry = Entry::new(
                if disabled {
                    AuditAction::TenantDisable
                } else {
                    AuditAction::TenantEnable
                },
                tenant.name.as_str(),
            );
            let entry = entry
                .before(json!({"disabled": !disabled}))
                .after(json!({"disabled": disabled, "sessions_ended": ended}));
            actor.record(&mut tx, Some(tenant.id), vec![entry]).await?;
        }
        self.publish(tx).await
    }

    /// Deletes a tenant with all that it holds, and takes its users and groups out of the stored rules.
    pub async fn delete_tenant(&self, tenant: &Tenant, actor: &Actor) -> Result<Vec<RuleChange>> {
        let (mut tx, id) = (self.begin_bulk().await?, tenant.id.uuid());
        tx.lock(Lock::Rules).await?;
        require_found(
            tenants::table
                .find(id)
                .select(tenants::id)
                .for_update()
                .execute(tx.conn())
                .await?,
        )?;
        let gone_groups = names(
            groups::table
                .filter(groups::tenant_id.eq(id))
                .select(groups::name)
                .load(tx.conn())
                .await?,
        );
        let gone_users: Vec<(Uuid, String)> = users::table
            .filter(users::tenant_id.eq(id))
            .select((users::id, users::name))
            .load(tx.conn())
            .await?;
        let gone_users: Vec<_> = gone_users
            .into_iter()
            .map(|(id, name)| (UserId::from(id), Name::stored(&name)))
            .collect();
        diesel::delete(tenants::table.find(id))
            .execute(tx.conn())
            .await?;
        let before =
            json!({"id": tenant.id, "users": gone_users.len(), "groups": gone_groups.len()});
        actor
            .record(
                &mut tx,
                Some(tenant.id),
                vec![Entry::new(AuditAction::TenantDelete, tenant.name.as_str()).before(before)],
            )
            .await?;
        let changes = actor.forget(&mut tx, &gone_users, &gone_groups).await?;
        self.publish(tx).await.map(|()| changes)
    }
}

fn require_found(rows: usize) -> Result<()> {
    if rows == 0 {
        Err(StoreError::NotFound(
            "the tenant has just been deleted".to_owned(),
        ))
    } else {
        Ok(())
    }
}
