//! `emsctl audit`

mod columns;

use std::time::Duration;

use anyhow::Result;
use chrono::{TimeDelta, Utc};
use ems_domain::{
    Name, TenantId, Time, UserId, did_you_mean, format_time, parse_time, printable_json,
};
use ems_store::{AuditAction, AuditCursor, AuditEntry, AuditFilter, Directory};
use serde_json::{Value, json};

use self::columns::Columns;
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table};

const POLL: Duration = Duration::from_millis(300);

#[derive(clap::Args)]
pub(crate) struct Audit {
    /// Only what this user did, or what was done to them; also a deleted one
    #[arg(long, value_name = "NAME")]
    user: Option<String>,

    /// Only this group: its members, and the rules that it was put into or taken out of
    #[arg(long)]
    group: Option<String>,

    /// Only this rule, or the rules of this resource
    #[arg(long)]
    key: Option<String>,

    /// Only this action, such as user.delete, or this family, such as login; repeat for more
    #[arg(long, value_parser = parse_action)]
    action: Vec<String>,

    /// Only from this time on: 2026-05-04, 2026-05-04T09:05:00Z, or a while ago, such as 2h
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    since: Option<Time>,

    /// Only before this time
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    until: Option<Time>,

    /// How many of the latest entries to show; 0 is all
    #[arg(long, default_value_t = 200, value_name = "COUNT")]
    limit: u32,

    /// Go on printing entries as they are made; with --json, as JSON Lines
    #[arg(long, short)]
    follow: bool,
}

fn parse_action(typed: &str) -> Result<String, String> {
    let known = || {
        AuditAction::ALL
            .into_iter()
            .flat_map(|action| [action.as_str(), action.family()])
    };
    if let Some(action) = known().find(|action| action.eq_ignore_ascii_case(typed)) {
        return Ok(action.to_owned());
    }

    let actions = AuditAction::ALL.map(AuditAction::as_str).join(", ");
    let suggestion = did_you_mean(typed, known());
    Err(format!("the actions are {actions}{suggestion}"))
}

fn parse_moment(typed: &str) -> Result<Time, &'static str> {
    parse_time(typed)
        .or_else(|| parse_time_ago(typed))
        .ok_or("write a date, a time like 2026-05-04T09:05:00Z, or a while like 2h")
}

fn parse_time_ago(typed: &str) -> Option<Time> {
    let duration = humantime::parse_duration(typed).ok()?;
    let delta = TimeDelta::from_std(duration).ok()?;

    let time = Utc::now().checked_sub_signed(delta)?;
    Some(time.max(Time::UNIX_EPOCH))
}

impl Audit {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        let directory = context.database().await?.directory;
        let filter = self.filter(context, &directory).await?;
        let limit = match self.limit {
            0 => i64::MAX,
            limit => limit.into(),
        };

        let store = directory.store();
        let (entries, cursor) = store.audit_entries(&filter, limit, None).await?;
        if entries.len() as i64 == limit {
            output::note(format!(
                "there may be more than the latest {limit}; --limit 0 shows all"
            ));
        }

        let mut columns = Columns::new(&directory, &filter).await?;
        let is_tenant_implied = filter.tenant.is_some() && context.tenant.is_none();
        if is_tenant_implied && columns.has_several_tenants() {
            output::note("these are the default tenant's entries; --tenant chooses another");
        }

        if self.follow {
            return follow(context, columns, &filter, entries, cursor).await;
        }
        if context.json {
            let entries: Value = entries.iter().map(to_json).collect();
            output::json(&entries)?;
            return Ok(Outcome::Done);
        }

        // The rows come first: they can add tenants, and with them a column.
        let rows = columns.rows(&entries).await?;
        let mut table = Table::new(columns.titles());
        for cells in rows {
            table.row(cells);
        }
        table.print_or("No entry matches.")?;
        Ok(Outcome::Done)
    }

    async fn filter(&self, context: &Context, directory: &Directory) -> Result<AuditFilter> {
        // A name means somebody else in each tenant; an id does not.
        let names_user = self
            .user
            .as_deref()
            .is_some_and(|typed| UserId::parse(typed).is_none());
        let is_of_one_tenant = context.tenant.is_some() || names_user || self.group.is_some();

        Ok(AuditFilter {
            user: directory.audit_user(self.user.as_deref()).await?,
            group: self.group.as_deref().map(Name::lookup).transpose()?,
            rule: self.key.clone(),
            actions: self.action.clone(),
            since: self.since,
            until: self.until,
            tenant: is_of_one_tenant.then(|| directory.tenant()),
            ..AuditFilter::default()
        })
    }
}

async fn follow(
    context: &Context,
    mut columns: Columns<'_>,
    filter: &AuditFilter,
    mut entries: Vec<AuditEntry>,
    mut cursor: AuditCursor,
) -> Result<Outcome> {
    loop {
        let rows = columns.rows(&entries).await?;
        for (entry, cells) in entries.iter().zip(rows) {
            let line = if context.json {
                printable_json(&to_json(entry).to_string())
            } else {
                cells.join("  ")
            };
            output::line(line)?;
        }

        (entries, cursor) = next_entries(columns.directory, filter, &cursor).await;
    }
}

/// Outlasts an outage of the database, and then misses nothing.
async fn next_entries(
    directory: &Directory,
    filter: &AuditFilter,
    cursor: &AuditCursor,
) -> (Vec<AuditEntry>, AuditCursor) {
    let store = directory.store();
    let mut has_warned = false;
    loop {
        tokio::time::sleep(POLL).await;

        match store.audit_entries(filter, i64::MAX, Some(cursor)).await {
            Ok(next) => return next,
            Err(_) if has_warned => {}
            Err(cause) => {
                output::warning(format!("{cause}; still trying"));
                has_warned = true;
            }
        }
    }
}

fn to_json(entry: &AuditEntry) -> Value {
    let mut actor = json!({
        "kind": entry.actor_kind,
        "name": entry.actor_name,
        "id": entry.actor_id.map(UserId::from),
    });
    if let Some(token) = entry.token() {
        actor["token"] = json!(token);
    }

    json!({
        "id": entry.id,
        "time": format_time(entry.at),
        "tenant": entry.tenant_id.map(TenantId::from),
        "actor": actor,
        "address": entry.address,
        "action": entry.action,
        "subject": entry.subject,
        "before": entry.before(),
        "after": entry.after(),
    })
}
