//! `emsctl reload`: asking every server to read its configuration again, and their answers.

use std::time::{Duration, Instant};

use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::Timestamptz;
use diesel_async::RunQueryDsl;
use tokio::time::sleep;
use uuid::Uuid;

use crate::audit::Entry;
use crate::db::pool::Timeouts;
use crate::db::schema::reloads;
use crate::{Actor, AuditAction, ReloadRequest, Result, ServerStatus, Store};

/// A server sees a request within a second. The rest is for large files and slow disks.
pub const LONGEST_RELOAD: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub struct ReloadAnswer {
    pub has_reloaded: bool,
    /// The errors if it has not, and else the warnings.
    pub messages: Vec<String>,
}

#[derive(Debug)]
pub enum ReloadOutcome {
    Answered(ReloadAnswer),
    /// It was not asked, since it could not have heard.
    NoLease,
    /// Nor was this one.
    TooOld,
    NoAnswer,
}

impl Store {
    /// Asks every server, and waits for their answers.
    pub async fn reload_servers(
        &self,
        actor: &Actor,
    ) -> Result<Vec<(ServerStatus, ReloadOutcome)>> {
        let (_, all) = self.servers().await?;
        let servers = without_replaced(all);

        let to_ask: Vec<_> = servers
            .iter()
            .filter(|server| why_not_asked(server).is_none())
            .collect();
        let requests = self.ask_to_reload(&to_ask, actor).await?;
        let mut answers = self.wait_for_reloads(&requests).await?;

        let mut outcome_of = |server: &ServerStatus| {
            let place = answers.iter().position(|(id, _)| *id == server.id)?;
            Some(ReloadOutcome::Answered(answers.swap_remove(place).1))
        };

        let mut outcomes = Vec::new();
        for server in servers {
            let outcome = why_not_asked(&server).or_else(|| outcome_of(&server));
            outcomes.push((server, outcome.unwrap_or(ReloadOutcome::NoAnswer)));
        }
        Ok(outcomes)
    }

    /// Returns the id of each request.
    async fn ask_to_reload(&self, servers: &[&ServerStatus], actor: &Actor) -> Result<Vec<i64>> {
        if servers.is_empty() {
            return Ok(Vec::new());
        }

        let seconds = LONGEST_RELOAD.as_secs();
        let expires = sql::<Timestamptz>(&format!("now() + interval '{seconds} seconds'"));
        let row = |server: &&ServerStatus| {
            (
                reloads::server.eq(server.id),
                reloads::expires.eq(expires.clone()),
            )
        };
        let entry = |server: &&ServerStatus| Entry::new(AuditAction::ServerReload, &server.label());

        let mut tx = self.begin().await?;

        // Whoever made these has long stopped waiting.
        let long_ago = sql::<Timestamptz>("now() - interval '1 hour'");
        diesel::delete(reloads::table.filter(reloads::expires.lt(long_ago)))
            .execute(tx.conn())
            .await?;

        let ids = diesel::insert_into(reloads::table)
            .values(servers.iter().map(row).collect::<Vec<_>>())
            .returning(reloads::id)
            .get_results(tx.conn())
            .await?;

        let entries = servers.iter().map(entry).collect();
        actor.record(&mut tx, None, entries).await?;
        tx.finish(ids).await
    }

    /// The answers that come in time, each with its server's id.
    async fn wait_for_reloads(&self, requests: &[i64]) -> Result<Vec<(Uuid, ReloadAnswer)>> {
        let began = Instant::now();

        loop {
            let answers = self.reload_answers(requests).await?;
            if answers.len() == requests.len() || began.elapsed() > LONGEST_RELOAD {
                return Ok(answers);
            }
            sleep(PAUSE).await;
        }
    }

    async fn reload_answers(&self, requests: &[i64]) -> Result<Vec<(Uuid, ReloadAnswer)>> {
        let mut tx = self.pool.begin(Timeouts::SHORT_READ).await?;

        let rows: Vec<(Uuid, bool, Vec<String>)> = reloads::table
            .filter(reloads::id.eq_any(requests))
            .filter(reloads::reloaded.is_not_null())
            .select((
                reloads::server,
                reloads::reloaded.assume_not_null(),
                reloads::messages,
            ))
            .load(tx.conn())
            .await?;
        tx.end_reading();

        let answer = |(server, has_reloaded, messages)| {
            let answer = ReloadAnswer {
                has_reloaded,
                messages,
            };
            (server, answer)
        };
        Ok(rows.into_iter().map(answer).collect())
    }

    /// It also answers the server's earlier requests, since they were made before it read its files.
    pub async fn answer_reload(&self, request: ReloadRequest, answer: &ReloadAnswer) -> Result<()> {
        let answered = reloads::table
            .filter(reloads::server.eq(request.server))
            .filter(reloads::id.le(request.id))
            .filter(reloads::reloaded.is_null());

        let mut tx = self.begin().await?;
        diesel::update(answered)
            .set((
                reloads::reloaded.eq(answer.has_reloaded),
                reloads::messages.eq(&answer.messages),
            ))
            .execute(tx.conn())
            .await?;
        tx.commit().await
    }
}

fn why_not_asked(server: &ServerStatus) -> Option<ReloadOutcome> {
    if !server.has_lease {
        return Some(ReloadOutcome::NoLease);
    }
    server
        .version
        .starts_with("0.1.")
        .then_some(ReloadOutcome::TooOld)
}

/// A server that was killed stays listed for a while. It is surely gone once another has its port.
fn without_replaced(mut servers: Vec<ServerStatus>) -> Vec<ServerStatus> {
    let running: Vec<_> = servers
        .iter()
        .filter(|server| server.has_lease)
        .map(ServerStatus::label)
        .collect();

    servers.retain(|server| server.has_lease || !running.contains(&server.label()));
    servers
}
