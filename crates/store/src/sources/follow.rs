//! Making users follow what their source has said.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Instant;

use chrono::TimeDelta;
use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::{self, Array, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{Account, Name, Time, UserId};
use uuid::Uuid;

use super::SourceUsers;
use super::changes::Changes;
use crate::audit::Entry;
use crate::credentials::second_factors::queue_end_of_prompts;
use crate::credentials::tokens::has_tokens;
use crate::db::lanes::Lane;
use crate::db::memberships::memberships_by_user;
use crate::db::pool::{Timeouts, Tx};
use crate::db::rows::uuids;
use crate::db::schema::{ties, users};
use crate::db::ties::Tie;
use crate::{AuditAction, Result};

const READ_AT_ONCE: usize = 2_000;

/// Their logins wait for the whole batch.
const CHANGED_AT_ONCE: usize = 100;

/// An account and its user.
struct Compared<'a> {
    account: &'a Account,
    tie: Tie,
    changes: Option<Changes>,
}

/// Who joins one group, and who leaves it.
#[derive(Default)]
struct Moves {
    joining: BTreeSet<UserId>,
    leaving: BTreeSet<UserId>,
}

impl SourceUsers<'_> {
    /// Applies what the source has answered to a question that began at `asked`. It passes over an
    /// account that has no user, or about which something newer is known.
    ///
    /// Returns the accounts that have another name than their user.
    pub async fn follow<'a>(
        &self,
        accounts: &'a [Account],
        asked: Instant,
    ) -> Result<Vec<&'a Account>> {
        let mut differing = Vec::new();
        let mut renamed = Vec::new();

        let accounts: Vec<_> = accounts.iter().collect();
        for some in accounts.chunks(READ_AT_ONCE) {
            for compared in self.confirm_unchanged(some, asked).await? {
                let account = compared.account;
                let has_other_name =
                    account.name.as_deref() != Some(compared.tie.username.as_str());

                if has_other_name && account.refusal.is_none() {
                    renamed.push(account);
                }
                if compared.changes.is_some() {
                    differing.push(account);
                }
            }
        }

        // Whoever loses all access must not wait for thousands of other changes.
        differing.sort_by_key(|account| account.refusal.is_none());

        let store = &self.directory.store;
        for some in differing.chunks(CHANGED_AT_ONCE) {
            let change = async |tx: &mut Tx| self.change(tx, some, asked).await;
            store.change_and_publish(change).await?;
        }
        Ok(renamed)
    }

    /// For those who agree, it writes only the time of the check, which no server has cached.
    async fn confirm_unchanged<'a>(
        &self,
        accounts: &[&'a Account],
        asked: Instant,
    ) -> Result<Vec<Compared<'a>>> {
        let pool = &self.directory.store.pool;
        let mut tx = pool.begin_in(Lane::Sources, Timeouts::NOT_DURABLE).await?;

        let answer = AnswerTime::by_database_clock(&mut tx, asked).await?;
        let compared = self.compare(&mut tx, accounts, answer).await?;

        let unchanged = compared.iter().filter(|one| one.changes.is_none());
        queue_checked(
            &mut tx,
            unchanged.map(|one| one.tie.user.uuid()).collect(),
            answer.asked,
        );
        tx.finish(compared).await
    }

    async fn compare<'a>(
        &self,
        tx: &mut Tx,
        accounts: &[&'a Account],
        answer: AnswerTime,
    ) -> Result<Vec<Compared<'a>>> {
        let by_id: HashMap<_, _> = accounts.iter().map(|one| (one.id.as_str(), *one)).collect();

        let mut ties = self.ties_to(tx, by_id.keys().copied().collect()).await?;
        ties.retain(|tie| !answer.is_outdated_for(tie));

        let users = ties.iter().map(|tie| tie.user.uuid()).collect();
        let mut memberships = memberships_by_user(tx, users).await?;

        let compared = ties.into_iter().filter_map(|tie| {
            let account = by_id.get(tie.external_id.as_str())?;
            let memberships = memberships.remove(&tie.user).unwrap_or_default();

            Some(Compared {
                account,
                changes: Changes::between(self.source, &tie, &memberships, account),
                tie,
            })
        });
        Ok(compared.collect())
    }

    async fn change(&self, tx: &mut Tx, accounts: &[&Account], asked: Instant) -> Result<()> {
        let ids = accounts.iter().map(|account| account.id.as_str()).collect();
        let found = self.ties_to(tx, ids).await?;
        let users: Vec<_> = found.iter().map(|tie| tie.user).collect();

        // They are compared again under the lock, since an operator or a login may have been first.
        lock_users(tx, &users).await?;
        let answer = AnswerTime::by_database_clock(tx, asked).await?;
        let compared = self.compare(tx, accounts, answer).await?;

        for one in &compared {
            if let Some(changes) = &one.changes {
                self.change_user(tx, &one.tie, one.account, changes).await?;
            }
        }
        self.change_groups(tx, &compared).await?;

        queue_checked(
            tx,
            compared.iter().map(|one| one.tie.user.uuid()).collect(),
            answer.asked,
        );
        Ok(())
    }

    async fn change_user(
        &self,
        tx: &mut Tx,
        tie: &Tie,
        account: &Account,
        changes: &Changes,
    ) -> Result<()> {
        let is_resumed = tie.state.tokens_suspended && !changes.state.tokens_suspended;

        if let Some(disabled) = changes.disabled {
            let cause = account.refusal.as_deref();
            self.directory
                .switch_disabled(tx, tie.user, &tie.username, disabled, cause)
                .await?;
        } else if is_resumed {
            self.audit_resumption(tx, tie).await?;
        }

        if changes.has_new_password {
            self.end_old_sessions(tx, tie).await?;
        }

        // After the user's row, whose trigger clears a part of it.
        let row = ties::table.find(tie.user.uuid());
        tx.queue(diesel::update(row).set(&changes.state));
        Ok(())
    }

    async fn end_old_sessions(&self, tx: &mut Tx, tie: &Tie) -> Result<()> {
        queue_end_of_prompts(tx, tie.user);

        let cause = Some("the password has changed");
        self.directory
            .revoke_sessions_in(tx, tie.user, &tie.username, None, cause)
            .await?;
        Ok(())
    }

    async fn audit_resumption(&self, tx: &mut Tx, tie: &Tie) -> Result<()> {
        if !has_tokens(tx, tie.user).await? {
            return Ok(());
        }

        let entry = Entry::about_user(AuditAction::UserResume, tie.user, &tie.username);
        self.directory.audit(tx, entry).await
    }

    /// Each group gets one audit entry for all who join, and one for all who leave.
    async fn change_groups(&self, tx: &mut Tx, compared: &[Compared<'_>]) -> Result<()> {
        let mut by_key = BTreeMap::<&str, Moves>::new();
        let mut names = BTreeMap::<&str, &Name>::new();

        for one in compared {
            let Some(changes) = &one.changes else {
                continue;
            };

            for group in &changes.joining {
                names.insert(group.key(), group);
                by_key
                    .entry(group.key())
                    .or_default()
                    .joining
                    .insert(one.tie.user);
            }
            for group in &changes.leaving {
                names.insert(group.key(), group);
                by_key
                    .entry(group.key())
                    .or_default()
                    .leaving
                    .insert(one.tie.user);
            }
        }

        let directory = &self.directory;
        let groups = directory
            .ensure_groups(tx, names.into_values().cloned())
            .await?;

        for (key, (group, _)) in groups {
            let moves = by_key.remove(key.as_str()).unwrap_or_default();
            let joining = Vec::from_iter(moves.joining);
            let leaving = Vec::from_iter(moves.leaving);

            directory
                .join_and_leave(tx, group, &joining, &leaving)
                .await?;
        }
        Ok(())
    }
}

/// By the database's clock, since an answer is compared with those that other servers got.
#[derive(Clone, Copy)]
struct AnswerTime {
    asked: Time,
    now: Time,
}

impl AnswerTime {
    async fn by_database_clock(tx: &mut Tx, asked: Instant) -> Result<Self> {
        let now = diesel::select(sql::<Timestamptz>("clock_timestamp()"));
        let now: Time = now.get_result(tx.conn()).await?;

        let asked = now - asked.elapsed();
        Ok(Self { asked, now })
    }

    /// A check in the future comes from a clock that was wrong, and must hold nothing back.
    fn is_outdated_for(self, tie: &Tie) -> bool {
        let present = self.now + TimeDelta::seconds(5);
        tie.checked
            .is_some_and(|checked| self.asked < checked && checked < present)
    }
}

/// In the order of their ids, so that two batches cannot deadlock.
async fn lock_users(tx: &mut Tx, users: &[UserId]) -> Result<()> {
    users::table
        .filter(users::id.eq_any(uuids(users)))
        .order(users::id)
        .select(users::id)
        .for_no_key_update()
        .load::<Uuid>(tx.conn())
        .await?;
    Ok(())
}

/// It waits for nobody. Whoever holds one of the rows is changing that user anyway.
fn queue_checked(tx: &mut Tx, users: Vec<Uuid>, asked: Time) {
    let update = diesel::sql_query(
        "UPDATE ems.ties
         SET checked = CASE WHEN checked BETWEEN $2 AND clock_timestamp() THEN checked ELSE $2 END
         WHERE ctid = ANY (ARRAY(
             SELECT ctid FROM ems.ties WHERE user_id = ANY ($1) FOR NO KEY UPDATE SKIP LOCKED))",
    );

    tx.queue(
        update
            .bind::<Array<sql_types::Uuid>, _>(users)
            .bind::<Timestamptz, _>(asked),
    );
}
