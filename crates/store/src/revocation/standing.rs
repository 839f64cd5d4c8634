//! What a PostgreSQL server says about itself, which decides how far it can be trusted.

use tokio_postgres::SimpleQueryRow;

use crate::db::connection::{IS_STANDBY, text_at};
use crate::{DatabaseErrorKind, Result, SchemaStatus, StoreError};

/// An expression whose value is an [`Instance`].
pub(super) const INSTANCE: &str = "extract(epoch FROM pg_postmaster_start_time())::text";

/// One run of one PostgreSQL server. It tells two that claim to be the primary apart, also behind
/// one address.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Instance(String);

impl Instance {
    pub(super) fn new(value: &str) -> Self {
        Self(value.to_owned())
    }
}

/// Of a primary with the schema that this program needs.
pub(super) struct Standing {
    pub(super) instance: Instance,
    pub(super) is_read_only: bool,
    pub(super) has_synchronous_standby: bool,
}

impl Standing {
    pub(super) fn query() -> String {
        format!(
            "SELECT pg_is_in_recovery(), {INSTANCE}, \
                    current_setting('default_transaction_read_only'), \
                    current_setting('synchronous_standby_names'), \
                    coalesce(string_agg(version, ','), '') \
             FROM ems.__diesel_schema_migrations"
        )
    }

    /// From the first row of an answer.
    pub(super) fn read(rows: &[SimpleQueryRow]) -> Result<Self> {
        let column = |number| text_at(rows, 0, number);

        if column(0)? != "f" {
            let message = format!("the database cannot be used: {IS_STANDBY}");
            return Err(StoreError::database(DatabaseErrorKind::Lost, message));
        }

        let versions = column(4)?.split(',').map(str::to_owned).collect();
        SchemaStatus::new(versions).require_applied()?;

        Ok(Self {
            instance: Instance::new(column(1)?),
            is_read_only: column(2)? != "off",
            has_synchronous_standby: !column(3)?.trim().is_empty(),
        })
    }
}
