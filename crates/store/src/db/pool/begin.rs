//! The first message of every transaction: its settings, and the check that this is no standby.

use std::sync::atomic::Ordering;
use std::time::Duration;

use super::Timeouts;
use crate::db::connection::{Connection, DURABLE, IS_STANDBY, NOT_DURABLE, text_at};
use crate::db::session::connection_lost;

/// They are set in each transaction, since a pooler keeps no setting for longer, and a role may
/// have others. `ems.ends_sessions_itself` turns off the trigger that ends a user's sessions when
/// their hash changes, which is there for hand-written SQL.
const SETTINGS: &str = "SET LOCAL jit = off; SET LOCAL TimeZone = 'UTC'; \
    SET LOCAL standard_conforming_strings = on; SET LOCAL ems.ends_sessions_itself = on";

/// A check at connection is not enough: behind a pooler, each transaction may reach another server.
const CHECK: &str = "SELECT pg_is_in_recovery(), current_setting('default_transaction_read_only')";

/// Queues the message. Once it is answered, the statement that went with it gets `answer_within`.
pub(super) fn queue(connection: &mut Connection, timeouts: Timeouts, answer_within: Duration) {
    let link = connection.link.clone();
    let accepts_standby = connection.was_opened_on_standby;

    connection
        .session
        .queue_text(message(timeouts), move |rows| {
            let is_standby = text_at(&rows, 0, 0)? != "f";
            if is_standby && !accepts_standby {
                link.findings.is_standby.store(true, Ordering::SeqCst);
                return Err(connection_lost(IS_STANDBY));
            }

            let is_read_only = text_at(&rows, 0, 1)? != "off";
            link.findings
                .is_read_only
                .store(is_read_only, Ordering::SeqCst);

            link.close_after(answer_within);
            Ok(())
        });
}

fn message(timeouts: Timeouts) -> String {
    let durability = if timeouts.is_durable {
        DURABLE
    } else {
        NOT_DURABLE
    };

    let mut message = format!(
        "BEGIN ISOLATION LEVEL {}; SET LOCAL statement_timeout = {}; \
         SET LOCAL idle_in_transaction_session_timeout = {}; {SETTINGS}; {CHECK}; {durability}",
        timeouts.isolation,
        timeouts.statement.as_millis(),
        timeouts.idle.as_millis()
    );

    if let Some(limit) = timeouts.lock {
        message += &format!("; {}", set_lock_timeout(limit));
    }
    message
}

pub(super) fn set_lock_timeout(limit: Duration) -> String {
    format!("SET LOCAL lock_timeout = {}", limit.as_millis())
}
