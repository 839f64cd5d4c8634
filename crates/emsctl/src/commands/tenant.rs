//! `emsctl tenant`

use anyhow::{Result, ensure};
use ems_domain::{Name, SecretDigest, Tenant, TenantId, format_time, random_secret};
use serde_json::{Value, json};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table, count};
use crate::{prompt, rule_display};

/// A secret of fewer bytes gets a warning.
const SHORTEST_GOOD_SECRET: usize = 16;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add a tenant, and print its secret once
    #[command(after_help = "Example:\n  emsctl tenant add acme")]
    Add {
        /// The new tenant's name, by which --tenant finds it
        name: String,

        /// The id that its clients send already [default: a new one]
        #[arg(long, value_parser = parse_id)]
        id: Option<TenantId>,

        #[command(flatten)]
        secret: SecretSource,
    },

    /// Delete a tenant with all its users, groups and sessions
    #[command(after_help = "Example:\n  emsctl tenant delete acme --yes")]
    Delete(Named),

    /// Refuse all of a tenant's requests, and end its sessions
    #[command(after_help = "Example:\n  emsctl tenant disable acme")]
    Disable(Named),

    /// Admit a disabled tenant again
    #[command(after_help = "Example:\n  emsctl tenant enable acme")]
    Enable(Named),

    /// Replace a tenant's secret; the old one stops working at once
    #[command(after_help = "Example:\n  emsctl tenant rotate acme")]
    Rotate {
        #[command(flatten)]
        tenant: Named,
        #[command(flatten)]
        secret: SecretSource,
    },

    /// List tenants
    #[command(after_help = "Example:\n  emsctl tenant list")]
    List,
}

fn parse_id(text: &str) -> Result<TenantId, &'static str> {
    TenantId::parse(text).ok_or("write a UUID, with or without braces")
}

#[derive(clap::Args)]
pub(crate) struct Named {
    /// The tenant's name or id
    name: String,
}

#[derive(clap::Args)]
pub(crate) struct SecretSource {
    /// Read the secret that its clients send already from standard input, instead of making one
    #[arg(long)]
    secret_stdin: bool,
}

struct Secret {
    digest: SecretDigest,
    /// The secret itself, if it was made here and so must be shown.
    to_show: Option<String>,
}

impl SecretSource {
    fn read(&self) -> Result<Secret> {
        if !self.secret_stdin {
            let secret = random_secret()?;
            return Ok(Secret {
                digest: SecretDigest::of(&secret),
                to_show: Some(secret),
            });
        }

        let secret = if prompt::is_interactive() {
            prompt::hidden("Secret")?
        } else {
            prompt::read_stdin("the secret")?
        };

        // HTTP drops the spaces around a header's value.
        let secret = secret.trim();
        ensure!(
            !secret.is_empty() && !secret.contains(char::is_control),
            "the secret must be one line that is not empty"
        );
        if secret.len() < SHORTEST_GOOD_SECRET {
            output::warning(
                "this secret is short enough to guess; `emsctl tenant rotate` makes a good one",
            );
        }

        Ok(Secret {
            digest: SecretDigest::of(secret),
            to_show: None,
        })
    }
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::Add { name, id, secret } => add(context, &name, id, &secret).await,
            Self::Delete(tenant) => delete(context, &tenant.name).await,
            Self::Disable(tenant) => set_disabled(context, &tenant.name, true).await,
            Self::Enable(tenant) => set_disabled(context, &tenant.name, false).await,
            Self::Rotate { tenant, secret } => rotate(context, &tenant.name, &secret).await,
            Self::List => list(context).await,
        }
    }
}

async fn add(
    context: &Context,
    name: &str,
    id: Option<TenantId>,
    source: &SecretSource,
) -> Result<Outcome> {
    let name = Name::parse(name)?;
    let id = id.unwrap_or_else(TenantId::random);
    let secret = source.read()?;

    let database = context.database().await?;
    let store = database.store();
    let actor = database.directory.actor();
    store.add_tenant(id, &name, secret.digest, actor).await?;

    if !database.settings.tenants.enabled {
        output::note(
            "multi-tenant mode is off, so servers use only the default tenant; \
             tenants.enabled switches it on",
        );
    }
    show(context, id, &name, secret.to_show)
}

async fn rotate(context: &Context, name: &str, source: &SecretSource) -> Result<Outcome> {
    let database = context.database().await?;
    let store = database.store();
    let tenant = store.find_tenant(name).await?;
    let secret = source.read()?;

    let actor = database.directory.actor();
    store
        .set_tenant_secret(&tenant, secret.digest, actor)
        .await?;

    show(context, tenant.id, &tenant.name, secret.to_show)
}

fn show(context: &Context, id: TenantId, name: &Name, secret: Option<String>) -> Result<Outcome> {
    if context.json {
        output::json(&json!({"id": id, "name": name, "secret": secret}))?;
        return Ok(Outcome::Done);
    }

    let mut table = Table::without_header().unwrapped();
    table.property("Name", name);
    table.property("Id", id);
    if let Some(secret) = secret {
        table.property("Secret", secret);
        output::note("only the secret's hash is stored, so it cannot be shown again");
    }
    table.print()?;
    Ok(Outcome::Done)
}

async fn set_disabled(context: &Context, name: &str, disabled: bool) -> Result<Outcome> {
    let database = context.database().await?;
    let store = database.store();
    let mut tenant = store.find_tenant(name).await?;

    tenant.disabled = disabled;
    let actor = database.directory.actor();
    store.set_tenant_disabled(&tenant, disabled, actor).await?;

    let sentence = format!("The tenant {} is {}.", tenant.name.quoted(), state(&tenant));
    context.done(&to_json(&tenant), sentence)
}

async fn delete(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let store = database.store();
    let tenant = store.find_tenant(name).await?;

    let defaults = [TenantId::DEFAULT, database.settings.tenants.default_id];
    ensure!(
        !defaults.contains(&tenant.id),
        "a default tenant cannot be deleted; disable it instead"
    );

    let actor = database.directory.actor();
    let directory = store.directory(tenant.id, actor.clone());
    let users = directory.count_users().await?;
    let groups = directory.count_groups().await?;
    context.confirm(format!(
        "delete the tenant {} for good, with {} and {}",
        tenant.name.quoted(),
        count(users, "user"),
        count(groups, "group")
    ))?;

    let changes = store.delete_tenant(&tenant, actor).await?;
    rule_display::report_deletion(
        context,
        &directory,
        ("tenant", &tenant.name),
        to_json(&tenant),
        &changes,
    )
    .await
}

async fn list(context: &Context) -> Result<Outcome> {
    let tenants = context.database().await?.store().tenants().await?;

    if context.json {
        let tenants: Value = tenants.iter().map(to_json).collect();
        output::json(&tenants)?;
        return Ok(Outcome::Done);
    }

    let mut table = Table::new(["NAME", "ID", "STATE", "SECRET"]);
    for tenant in &tenants {
        let id = tenant.id.to_string();
        let secret = match tenant.secret {
            Some(_) => "set",
            None => "none",
        };
        table.row([tenant.name.as_str(), &id, state(tenant), secret]);
    }
    table.print()?;
    Ok(Outcome::Done)
}

fn state(tenant: &Tenant) -> &'static str {
    if tenant.disabled {
        "disabled"
    } else {
        "enabled"
    }
}

fn to_json(tenant: &Tenant) -> Value {
    json!({
        "id": tenant.id,
        "name": tenant.name,
        "disabled": tenant.disabled,
        "created": format_time(tenant.created),
    })
}
