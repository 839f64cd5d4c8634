//! Tenants. Each has its own users, groups and sessions; rules are shared.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Name, SecretDigest, Tenant, TenantId, UserId, did_you_mean, quoted};
use ems_policy::RuleChange;
use serde_json::json;
use uuid::Uuid;

use crate::audit::Entry;
use crate::db::pool::{Lock, Tx};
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
        let all = self.tenants().await?;
        let name = Name::stored(typed);

        let found = match TenantId::parse(typed) {
            Some(id) => all.iter().find(|tenant| tenant.id == id),
            None => all.iter().find(|tenant| tenant.name.key() == name.key()),
        };
        if let Some(tenant) = found {
            return Ok(tenant.clone());
        }

        let suggestion = did_you_mean(typed, all.iter().map(|tenant| &tenant.name));
        let message = format!("there is no tenant {}{suggestion}", quoted(typed));
        Err(StoreError::NotFound(message))
    }

    /// Creates the tenant that `tenants.default_id` names if it is missing, and says if it was.
    pub async fn ensure_default_tenant(&self, id: TenantId) -> Result<bool> {
        if id == TenantId::DEFAULT {
            return Ok(false);
        }

        let mut tx = self.begin().await?;
        let existing: i64 = tenants::table
            .find(id.uuid())
            .count()
            .get_result(tx.conn())
            .await?;
        if existing > 0 {
            return tx.finish(false).await;
        }

        let name = Name::stored(&format!("default-{id}"));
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

        self.publish(tx).await?;
        Ok(true)
    }

    /// A default tenant that nobody has given a secret yet is taken over, with its users: RAD
    /// Server's first tenant has that very id.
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
            .on_conflict(tenants::id)
            .do_update()
            .set(columns);
        let unless_it_has_a_secret =
            diesel::query_dsl::methods::FilterDsl::filter(upsert, tenants::secret_hash.is_null());

        let written = unless_it_has_a_secret
            .execute(tx.conn())
            .await
            .map_err(StoreError::if_taken("tenant", name))?;
        if written == 0 {
            let message = format!("the tenant id {id} is taken");
            return Err(StoreError::Duplicate(message));
        }

        let entry = Entry::new(AuditAction::TenantAdd, name.as_str()).after(json!({"id": id}));
        actor.record(&mut tx, Some(id), vec![entry]).await?;

        self.publish(tx).await
    }

    pub async fn set_tenant_secret(
        &self,
        tenant: &Tenant,
        secret: SecretDigest,
        actor: &Actor,
    ) -> Result<()> {
        let mut tx = self.begin().await?;

        let updated = diesel::update(tenants::table.find(tenant.id.uuid()))
            .set(tenants::secret_hash.eq(secret.as_bytes()))
            .execute(tx.conn())
            .await?;
        require_found(updated)?;

        let entry = Entry::new(AuditAction::TenantRotate, tenant.name.as_str());
        actor.record(&mut tx, Some(tenant.id), vec![entry]).await?;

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

        let in_other_state = tenants::table
            .find(tenant.id.uuid())
            .filter(tenants::disabled.ne(disabled));
        let updated = diesel::update(in_other_state)
            .set(tenants::disabled.eq(disabled))
            .execute(tx.conn())
            .await?;

        if updated > 0 {
            let ended = end_all_sessions(&mut tx, tenant.id).await?;

            let action = if disabled {
                AuditAction::TenantDisable
            } else {
                AuditAction::TenantEnable
            };
            let entry = Entry::new(action, tenant.name.as_str())
                .before(json!({"disabled": !disabled}))
                .after(json!({"disabled": disabled, "sessions_ended": ended}));
            actor.record(&mut tx, Some(tenant.id), vec![entry]).await?;
        }

        // Even with nothing to do, since another program's same change may not hold everywhere yet.
        self.publish(tx).await
    }

    /// Deletes a tenant with all that it holds, and takes its users and groups out of the stored
    /// rules.
    pub async fn delete_tenant(&self, tenant: &Tenant, actor: &Actor) -> Result<Vec<RuleChange>> {
        let row = tenants::table.find(tenant.id.uuid());
        let mut tx = self.begin_bulk().await?;
        tx.lock(Lock::Rules).await?;

        // The row's lock keeps new users and groups out, so the two lists are complete.
        let locked = row
            .select(tenants::id)
            .for_update()
            .execute(tx.conn())
            .await?;
        require_found(locked)?;
        let gone_groups = all_groups(&mut tx, tenant.id).await?;
        let gone_users = all_users(&mut tx, tenant.id).await?;

        diesel::delete(row).execute(tx.conn()).await?;

        let before =
            json!({"id": tenant.id, "users": gone_users.len(), "groups": gone_groups.len()});
        let entry = Entry::new(AuditAction::TenantDelete, tenant.name.as_str()).before(before);
        actor.record(&mut tx, Some(tenant.id), vec![entry]).await?;

        // After the deletion, since a name stays in the rules while any tenant still has it.
        let changes = actor
            .remove_from_rules(&mut tx, &gone_users, &gone_groups)
            .await?;

        self.publish(tx).await?;
        Ok(changes)
    }
}

fn require_found(rows: usize) -> Result<()> {
    if rows == 0 {
        let message = "the tenant has just been deleted";
        return Err(StoreError::NotFound(message.to_owned()));
    }
    Ok(())
}

/// Returns how many there were.
async fn end_all_sessions(tx: &mut Tx, tenant: TenantId) -> Result<usize> {
    let own_users = users::table
        .filter(users::tenant_id.eq(tenant.uuid()))
        .select(users::id);
    let own_sessions = sessions::table.filter(sessions::user_id.eq_any(own_users));
    Ok(diesel::delete(own_sessions).execute(tx.conn()).await?)
}

async fn all_groups(tx: &mut Tx, tenant: TenantId) -> Result<Vec<Name>> {
    let stored = groups::table
        .filter(groups::tenant_id.eq(tenant.uuid()))
        .select(groups::name)
        .load(tx.conn())
        .await?;
    Ok(names(stored))
}

async fn all_users(tx: &mut Tx, tenant: TenantId) -> Result<Vec<(UserId, Name)>> {
    let rows: Vec<(Uuid, String)> = users::table
        .filter(users::tenant_id.eq(tenant.uuid()))
        .select((users::id, users::name))
        .load(tx.conn())
        .await?;

    let users = rows
        .into_iter()
        .map(|(id, name)| (id.into(), Name::stored(&name)));
    Ok(users.collect())
}
