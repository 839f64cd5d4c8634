//! Counting the logins of each day.

use diesel::prelude::*;
use diesel::sql_types::BigInt;
use diesel_async::RunQueryDsl;
use ems_domain::{TenantId, Time};

use crate::{AuditAction, Result, Store};

#[derive(Debug, QueryableByName)]
pub struct LoginsOfDay {
    /// Midnight UTC.
    #[diesel(sql_type = diesel::sql_types::Timestamptz)]
    pub day: Time,
    #[diesel(sql_type = BigInt)]
    pub succeeded: i64,
    #[diesel(sql_type = BigInt)]
    pub failed: i64,
}

impl Store {
    /// The last `days` days of a tenant, up to today, as far as the trail still has them.
    pub async fn logins_by_day(&self, tenant: TenantId, days: u32) -> Result<Vec<LoginsOfDay>> {
        let succeeded = count_in_day(AuditAction::LoginSuccess, tenant);
        let failed = count_in_day(AuditAction::LoginFailure, tenant);
        let query = format!(
            "SELECT day, {succeeded} AS succeeded, {failed} AS failed \
             FROM generate_series({days} - 1, 0, -1) AS ago,
             LATERAL (SELECT date_trunc('day', now(), 'UTC') - ago * interval '24h' AS day) \
             AS days ORDER BY day"
        );

        let mut tx = self.begin().await?;
        let days = diesel::sql_query(query).load(tx.conn()).await?;
        tx.finish(days).await
    }
}

/// A subquery that counts the tenant's entries of this action in the outer query's `day`.
fn count_in_day(action: AuditAction, tenant: TenantId) -> String {
    format!(
        "(SELECT count(*) FROM ems.audit WHERE action = '{action}' AND action LIKE 'login.%'
          AND at >= day AND at < day + interval '24h' AND tenant_id = '{tenant}')"
    )
}
