//! `acl matrix`

use anyhow::{Result, bail};
use ems_domain::{Name, did_you_mean, fold};
use ems_policy::{Audience, DefaultAccess, Endpoint, MatrixRow, Policy, RuleKey};
use serde_json::{Map, Value, json};

use crate::context::{Context, Database};
use crate::outcome::Outcome;
use crate::output::{self, Table};

/// Past this, the table shows only the groups that its rules name.
const MOST_GROUPS: usize = 12;
const LONGEST_TITLE: usize = 50;
const GAP: usize = 2;

#[derive(clap::Args)]
pub(crate) struct Matrix {
    /// Only this resource, or one endpoint such as Users.DeleteUser
    #[arg(long, value_name = "KEY")]
    resource: Option<String>,

    /// Only a member of this group
    #[arg(long, conflicts_with = "user")]
    group: Option<String>,

    /// Only this user, with all their groups
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
}

impl Matrix {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let database = context.database().await?;
        let policy = database.policy().await?;
        let endpoints = self.endpoints(&policy)?;
        let audiences = self
            .audiences(context, &database, &policy, &endpoints)
            .await?;
        let rows = policy.matrix(endpoints, &audiences);
        if context.json {
            return output::json(
                &rows
                    .iter()
                    .map(|row| to_json(&policy, row, &audiences))
                    .collect::<Value>(),
            )
            .map(|()| Outcome::Done);
        }
        let title = |key: RuleKey| {
            if key.endpoint().is_some() || key.is_console() {
                key.to_string()
            } else {
                format!("{key}.*")
            }
        };
        let lines: Vec<_> = MatrixRow::titled(&rows, self.resource.is_none())
            .into_iter()
            .map(|(key, row)| (title(key), row))
            .collect();
        print_grid(&lines, &audiences)?;
        print_legend(&database, &policy, &rows)
            .await
            .map(|()| Outcome::Done)
    }

    fn endpoints(&self, policy: &Policy) -> Result<Vec<Endpoint>> {
        let Some(typed) = &self.resource else {
            return Ok(policy.endpoints());
        };
        let (key, resources) = (RuleKey::parse(typed)?, policy.resources());
        let resource = match resources
            .iter()
            .find(|known| fold(known) == key.folded_resource())
        {
            Some(known) => known,
            None if key.is_console() => key.resource(),
            None if policy.serves(key.resource()) => {
                output::note(format!(
                    "no rule or declaration names {}{}",
                    key.resource(),
                    did_you_mean(key.resource(), &resources)
                ));
                key.resource()
            }
            None => {
                bail!(
                    "there is no resource {}{}",
                    key.resource(),
                    did_you_mean(key.resource(), &resources)
                )
            }
        };
        let mut endpoints = policy.endpoints_of(resource);
        endpoints.retain(|endpoint| key.endpoint().is_none() || endpoint.key == key);
        if endpoints.is_empty() {
            bail!(
                "{}",
                policy
                    .key_advice(&key)
                    .unwrap_or_else(|| format!("{key} is not an endpoint"))
            );
        }
        Ok(endpoints)
    }

    async fn audiences(
        &self,
        context: &Context,
        database: &Database,
        policy: &Policy,
        endpoints: &[Endpoint],
    ) -> Result<Vec<Audience>> {
        let directory = &database.directory;
        if let Some(name) = &self.user {
            let user = directory.find_user(name).await?;
            if user.disabled {
                output::warning(format!(
                    "{} is disabled and has no session; this is what enabling them would allow",
                    user.name.quoted()
                ));
            }
            return Ok(vec![Audience::user(directory.identity(&user).await?)]);
        }
        if let Some(name) = &self.group {
            return Ok(vec![Audience::group(&directory.find_group(name).await?.1)]);
        }
        let mut groups = directory.group_names().await?;
        if groups.len() > MOST_GROUPS && !context.json {
            let (all, rows) = (groups.len(), policy.matrix(endpoints.to_vec(), &[]));
            let named: std::collections::HashSet<_> = rows
                .iter()
                .filter_map(|row| row.reason.rule())
                .flat_map(|placed| placed.rule.named_groups())
                .map(fold)
                .collect();
            groups.retain(|group: &Name| named.contains(group.key()));
            output::note(format!(
                "{} that these rules do not name are left out; --group shows one",
                output::count(all - groups.len(), "group")
            ));
        }
        Ok([Audience::anonymous(), Audience::any_user()]
            .into_iter()
            .chain(groups.iter().map(Audience::group))
            .collect())
    }
}

fn to_json(policy: &Policy, row: &MatrixRow<'_>, audiences: &[Audience]) -> Value {
    let (request, rule) = (row.endpoint.request(), row.reason.rule());
    json!({
        "endpoint": row.endpoint.key,
        "method": request.as_ref().map(|request| request.0),
        "path": request.as_ref().map(|request| &request.1),
        "served": is_served(policy, row),
        "redirected_to": row.redirected_to,
        "allowed": audiences.iter().zip(&row.allowed).map(|(audience, allowed)| (audience.label.clone(), json!(allowed))).collect::<Map<_, _>>(),
        "step": row.reason.step(),
        "rule_key": rule.map(|placed| &placed.key),
        "rule": rule.map(|placed| &placed.rule),
        "origin": rule.map(|placed| placed.origin.to_string()),
    })
}

fn is_served(policy: &Policy, row: &MatrixRow<'_>) -> bool {
    row.endpoint.key.is_console() || policy.serves(row.endpoint.key.resource())
}

/// As many columns as fit the terminal, and the rest in further tables below.
fn print_grid(lines: &[(String, &MatrixRow<'_>)], audiences: &[Audience]) -> Result<()> {
    let width_of = |text: &str| output::width_of(text) + GAP;
    let title = |audience: &Audience| {
        let name = audience
            .label
            .split_once(' ')
            .filter(|(kind, _)| *kind != "any")
            .map_or_else(
                || audience.label.to_uppercase(),
                |(_, name)| name.to_owned(),
            );
        if name.chars().count() > LONGEST_TITLE {
            let end = name.chars().skip(name.chars().count() - LONGEST_TITLE / 2);
            name.chars()
                .take(LONGEST_TITLE / 2 - 1)
                .chain(['…'])
                .chain(end)
                .collect()
        } else {
            name
        }
    };
    let titles: Vec<String> = audiences.iter().map(title).collect();
    let keys = lines
        .iter()
        .map(|(key, _)| width_of(key))
        .fold(width_of("ENDPOINT"), usize::max);
    let deciders = lines
        .iter()
        .map(|(_, row)| width_of(row.decided_by()))
        .fold(width_of("DECIDED BY"), usize::max);
    let mut start = 0;
    while start < titles.len() {
        let is_first = start == 0;
        let mut room =
            (output::width() + GAP).saturating_sub(keys + if is_first { deciders } else { 0 });
        let fits = |title: &&String| {
            room.checked_sub(width_of(title).max(width_of("yes")))
                .map(|left| room = left)
                .is_some()
        };
        let shown = start..start + titles[start..].iter().take_while(fits).count().max(1);
        let header = ["ENDPOINT"]
            .into_iter()
            .chain(titles[shown.clone()].iter().map(String::as_str));
        let mut table = Table::new(header.chain(is_first.then_some("DECIDED BY"))).unwrapped();
        for (key, row) in lines {
            let cells = row.allowed[shown.clone()]
                .iter()
                .map(|allowed| if *allowed { "yes" } else { "-" });
            table.row(
                [key.as_str()]
                    .into_iter()
                    .chain(cells)
                    .chain(is_first.then(|| row.decided_by())),
            );
        }
        output::raw(if is_first { "" } else { "\n" })?;
        table.print()?;
        start = shown.end;
    }
    Ok(())
}

/// The deciding rules in full, since they can also list users, who have no column.
async fn print_legend(database: &Database, policy: &Policy, rows: &[MatrixRow<'_>]) -> Result<()> {
    let mut rules: Vec<_> = rows.iter().filter_map(|row| row.reason.rule()).collect();
    rules.sort_by_key(|placed| &placed.key);
    rules.dedup();
    let names = database
        .directory
        .user_names(rules.iter().map(|placed| &placed.rule))
        .await?;
    let mut legend: Vec<_> = rules
        .iter()
        .map(|placed| {
            format!(
                "{} = {} ({})",
                placed.key,
                names.show(&placed.rule),
                placed.origin
            )
        })
        .collect();
    for row in rows {
        let key = &row.endpoint.key;
        legend.extend(
            row.redirected_to
                .as_ref()
                .map(|to| format!("{key} is redirected to {to}.")),
        );
        legend.extend((!is_served(policy, row)).then(|| {
            format!(
                "{} is not declared, so this server answers 404 for it.",
                key.resource()
            )
        }));
    }
    legend.dedup();
    let settings = policy.settings();
    if settings.catch_all || settings.forward_auth {
        let state = if settings.access.default == DefaultAccess::Public {
            "open to anyone"
        } else {
            "closed"
        };
        legend.push(format!(
            "Every resource that has no rule, whatever its name, is {state} (access.default)."
        ));
    }
    let creators = if policy.settings().access.creator_rights {
        ", and creators their own users and groups"
    } else {
        ""
    };
    legend.push(format!(
        "MasterSecret is always admitted. Users may always read their own record and set their own password; those who signed up may update and delete themselves{creators}."
    ));
    output::line("")?;
    legend.iter().try_for_each(|line| output::paragraph(line))
}
