//! The policy settings that servers record, so that `emsctl` decides as they do.

use diesel::dsl::exists;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_policy::PolicySettings;
use serde_json::{Value, json};

use crate::db::schema::recorded_policy;
use crate::{DatabaseErrorKind, Result, Store, StoreError};

impl Store {
    /// Leaves a server's policy settings where `emsctl` finds them.
    pub async fn record_policy(&self, settings: &PolicySettings) -> Result<()> {
        let settings = json!(settings);
        let mut tx = self.begin().await?;

        // Then nothing is written, so a server can start again while the database is read-only.
        let same = recorded_policy::table.filter(recorded_policy::settings.eq(&settings));
        let is_recorded: bool = diesel::select(exists(same)).get_result(tx.conn()).await?;
        if is_recorded {
            return tx.commit().await;
        }

        let row = (
            recorded_policy::settings.eq(settings),
            recorded_policy::recorded.eq(chrono::Utc::now()),
        );
        diesel::insert_into(recorded_policy::table)
            .values(row.clone())
            .on_conflict(recorded_policy::only_row)
            .do_update()
            .set(row)
            .execute(tx.conn())
            .await?;

        tx.commit().await
    }

    pub async fn recorded_policy(&self) -> Result<Option<PolicySettings>> {
        let mut tx = self.begin().await?;
        let recorded: Option<Value> = recorded_policy::table
            .select(recorded_policy::settings)
            .first(tx.conn())
            .await
            .optional()?;

        let Some(recorded) = tx.finish(recorded).await? else {
            return Ok(None);
        };

        match serde_json::from_value(recorded) {
            Ok(settings) => Ok(Some(settings)),
            Err(cause) => Err(StoreError::database(
                DatabaseErrorKind::Unreadable,
                format!(
                    "the configuration that a server recorded cannot be read ({cause}); \
                     pass --config"
                ),
            )),
        }
    }
}
