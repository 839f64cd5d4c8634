//! `acl matrix`

mod grid;
mod legend;

use std::collections::HashSet;

use anyhow::{Result, bail};
use ems_domain::{Name, did_you_mean, fold};
use ems_policy::{Audience, Endpoint, MatrixRow, Policy, RuleKey};
use ems_store::Directory;
use serde_json::{Map, Value, json};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output;

/// Past this, the table shows only the groups that its rules name.
const MOST_GROUPS: usize = 12;

#[derive(clap::Args)]
pub(crate) struct Matrix {
    /// Only this resource or site, or one endpoint such as Users.DeleteUser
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
        let directory = &database.directory;
        let policy = database.policy().await?;

        let mut endpoints = match &self.resource {
            Some(typed) => endpoints_under(&policy, &RuleKey::parse(typed)?)?,
            None => policy.endpoints(),
        };

        let is_default_tenant = directory.tenant() == policy.settings().tenants.default_id;
        if !is_default_tenant && policy.has_sites() {
            output::note("sites serve only the default tenant, so they are left out");
            endpoints.retain(|endpoint| endpoint.site().is_none());
        }

        let audiences = self
            .audiences(context, directory, &policy, &endpoints)
            .await?;
        let rows = policy.matrix(endpoints, &audiences);

        if context.json {
            let records: Value = rows
                .iter()
                .map(|row| to_json(&policy, row, &audiences))
                .collect();
            output::json(&records)?;
        } else {
            let collapse = self.resource.is_none();
            grid::print(&MatrixRow::titled(&rows, collapse), &audiences)?;
            legend::print(directory, &policy, &rows).await?;
        }
        Ok(Outcome::Done)
    }

    async fn audiences(
        &self,
        context: &Context,
        directory: &Directory,
        policy: &Policy,
        endpoints: &[Endpoint],
    ) -> Result<Vec<Audience>> {
        if let Some(name) = &self.user {
            return Ok(vec![user_audience(directory, name).await?]);
        }
        if let Some(name) = &self.group {
            let (_, group) = directory.find_group(name).await?;
            return Ok(vec![Audience::group(&group)]);
        }

        let mut groups = directory.group_names().await?;
        if groups.len() > MOST_GROUPS && !context.json {
            keep_named_groups(&mut groups, policy, endpoints);
        }

        let mut audiences = vec![Audience::anonymous(), Audience::any_user()];
        audiences.extend(groups.iter().map(Audience::group));
        Ok(audiences)
    }
}

fn endpoints_under(policy: &Policy, key: &RuleKey) -> Result<Vec<Endpoint>> {
    let resource = find_resource(policy, key)?;

    let mut endpoints = policy.endpoints_of(&resource);
    if key.endpoint().is_some() {
        endpoints.retain(|endpoint| endpoint.key == *key);
    }

    if endpoints.is_empty() {
        match policy.key_advice(key) {
            Some(advice) => bail!("{advice}"),
            None => bail!("{key} is not an endpoint"),
        }
    }
    Ok(endpoints)
}

/// The key's resource, as the policy spells it if the policy names it.
fn find_resource(policy: &Policy, key: &RuleKey) -> Result<String> {
    let resources = policy.resources();
    let known = resources
        .iter()
        .find(|known| fold(known) == key.folded_resource());
    if let Some(known) = known {
        return Ok(known.clone());
    }

    let typed = key.resource();
    if key.is_console() {
        return Ok(typed.to_owned());
    }

    let suggestion = did_you_mean(typed, &resources);
    if !policy.serves(typed) {
        bail!("there is no resource {typed}{suggestion}");
    }

    output::note(format!("no rule or declaration names {typed}{suggestion}"));
    Ok(typed.to_owned())
}

async fn user_audience(directory: &Directory, name: &str) -> Result<Audience> {
    let user = directory.find_user(name).await?;
    if user.disabled {
        output::warning(format!(
            "{} is disabled and has no session; this is what enabling them would allow",
            user.name.quoted()
        ));
    }

    let identity = directory.identity(&user).await?;
    Ok(Audience::user(identity))
}

/// Keeps the groups that the deciding rules of `endpoints` name, and says how many are left out.
fn keep_named_groups(groups: &mut Vec<Name>, policy: &Policy, endpoints: &[Endpoint]) {
    let rows = policy.matrix(endpoints.to_vec(), &[]);
    let named: HashSet<_> = rows
        .iter()
        .filter_map(|row| row.reason.rule())
        .flat_map(|placed| placed.rule.named_groups())
        .map(fold)
        .collect();

    let total = groups.len();
    groups.retain(|group| named.contains(group.key()));

    let left_out = output::count(total - groups.len(), "group");
    output::note(format!(
        "{left_out} that these rules do not name are left out; --group shows one"
    ));
}

fn to_json(policy: &Policy, row: &MatrixRow<'_>, audiences: &[Audience]) -> Value {
    let (method, path) = row.endpoint.request().unzip();
    let rule = row.reason.rule();

    let mut allowed = Map::new();
    for (audience, is_allowed) in audiences.iter().zip(&row.allowed) {
        allowed.insert(audience.label.clone(), json!(is_allowed));
    }

    json!({
        "endpoint": row.endpoint.key,
        "method": method,
        "path": path,
        "served": is_served(policy, row),
        "redirected_to": row.redirected_to,
        "allowed": allowed,
        "step": row.reason.step(),
        "rule_key": rule.map(|placed| &placed.key),
        "rule": rule.map(|placed| &placed.rule),
        "origin": rule.map(|placed| placed.origin.to_string()),
    })
}

fn is_served(policy: &Policy, row: &MatrixRow<'_>) -> bool {
    row.endpoint.key.is_console() || policy.serves(row.endpoint.key.resource())
}
