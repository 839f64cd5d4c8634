//! A writer's side of the revocation guarantee.

use std::time::Duration;

use diesel::dsl::{exists, sql};
use diesel::prelude::*;
use diesel::sql_types::{Bool, Text};
use diesel_async::RunQueryDsl;
use tokio::time::{sleep, timeout};

use super::standing::{INSTANCE, Instance};
use crate::db::connection::text_at;
use crate::db::pool::{Timeouts, Tx};
use crate::db::schema::{head, servers};
use crate::{DatabaseErrorKind, LEASE, Result, Store, StoreError};

const FIRST_PAUSE: Duration = Duration::from_micros(500);
const LONGEST_PAUSE: Duration = Duration::from_millis(25);

/// What a writer waits for.
struct Wait {
    /// Where it committed. What any other says about the servers proves nothing.
    instance: Instance,
    /// The first that is read, so that later changes do not prolong the wait.
    revision: Option<i64>,
}

impl Store {
    /// Makes a [change](Self::change), and returns once it holds on every server.
    pub(crate) async fn change_and_publish<T>(
        &self,
        work: impl AsyncFn(&mut Tx) -> Result<T>,
    ) -> Result<T> {
        let (tx, result) = self.change(work).await?;
        self.publish(tx).await?;
        Ok(result)
    }

    /// Commits a change to who may do what, and returns once no server can still decide without it.
    pub(crate) async fn publish(&self, tx: Tx) -> Result<()> {
        // Locking a row is a write. So a change that found its work done, perhaps by one that never
        // reached the disk or the standby, still waits for them. The commit of any other change
        // takes this lock anyway.
        let last = format!("SELECT {INSTANCE} FROM ems.head FOR UPDATE");

        // The commit comes first: a server whose lease the wait does not see renews it later, and
        // then reads this change.
        let answer = tx.commit_after(&last).await.map_err(if_unanswered)?;
        let mut wait = Wait {
            instance: Instance::new(text_at(&answer, 0, 0)?),
            revision: None,
        };

        // After one lease's time there is nothing left to wait for, whatever the database says or
        // fails to say: any lease that is trusted by then was renewed after this commit, and its
        // server has read the change.
        drop(timeout(LEASE, self.wait_for_servers(&mut wait)).await);

        // A revision that could not be read may be later than any that a server has.
        *self.last_published.lock() = Some(wait.revision.unwrap_or(i64::MAX));
        Ok(())
    }

    /// Waits for the latest revision and not for its own, so that a write which found its work done
    /// by another, a moment earlier, does not report success before that one holds.
    async fn wait_for_servers(&self, wait: &mut Wait) {
        let mut pause = FIRST_PAUSE;

        // A failure proves nothing about the servers, so it counts as "not yet".
        while !self.have_all_applied(wait).await.unwrap_or(false) {
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 3 / 2);
        }
    }

    async fn have_all_applied(&self, wait: &mut Wait) -> Result<bool> {
        let mut tx = self.pool.begin(Timeouts::SHORT_READ).await?;

        let (instance, latest): (String, i64) = head::table
            .select((sql::<Text>(INSTANCE), head::revision))
            .first(tx.conn())
            .await?;
        if Instance::new(&instance) != wait.instance {
            return Ok(false);
        }
        let revision = *wait.revision.get_or_insert(latest);

        let behind = servers::table
            .filter(servers::revision.lt(revision))
            .filter(sql::<Bool>("lease_until > clock_timestamp()"));
        let is_any_behind: bool = diesel::select(exists(behind)).get_result(tx.conn()).await?;

        tx.end_reading();
        Ok(!is_any_behind)
    }
}

fn if_unanswered(error: StoreError) -> StoreError {
    if !error.is(DatabaseErrorKind::Lost) {
        return error;
    }

    let message = format!(
        "{error}. The commit got no answer, so the change may still take effect; repeat it to be \
         sure. Commits also hang while a synchronous standby is down"
    );
    StoreError::database(DatabaseErrorKind::Lost, message)
}
