//! `emsctl tenant`

use anyhow::{Result, ensure};
use ems_domain::{Name, SecretDigest, Tenant, TenantId, format_time, random_secret};
use serde_json::{Value, json};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table, count};
use crate::{prompt, rule_display};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add a tenant, and print its secret once
    #[command(after_help = "Example:\n  emsctl tenant add acme")]
    Add {
        /// The new tenant's name, by which --tenant finds it
        name: String,

        /// The id that its clients send already [default: a new one]
        #[arg(long, value_parser = |text: &str| TenantId::parse(text).ok_or("write a UUID, with or without braces"))]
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

impl SecretSource {
    /// The digest to store, and the secret itself if it is new and so must be shown.
    fn read(&self) -> Result<(SecretDigest, Option<String>)> {
        if !self.secret_stdin {
            let secret = random_secret()?;
            return Ok((SecretDigest::of(&secret), Some(secret)));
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
        if secret.len() < 16 {
            output::warning(
                "this secret is short enough to guess; `emsctl tenant rotate` makes a good one",
            );
        }
        Ok((SecretDigest::of(secret), None))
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
    let (name, id, (digest, secret)) = (
        Name::parse(name)?,
        id.unwrap_or_else(TenantId::random),
        source.read()?,
    );
    let database = context.database().await?;
    database
        .store()
        .add_tenant(id, &name, digest, database.directory.actor())
        .await?;
    if !database.settings.tenants.enabled {
        output::note(
            "multi-tenant mode is off, so servers use only the default tenant; tenants.enabled switches it on",
        );
    }
    show(context, id, &name, secret)
}

async fn rotate(context: &Context, name: &str, source: &SecretSource) -> Result<Outcome> {
    let database = context.database().await?;
    let (tenant, (digest, secret)) = (database.store().find_tenant(name).await?, source.read()?);
    database
        .store()
        .set_tenant_secret(&tenant, digest, database.directory.actor())
        .await?;
    show(context, tenant.id, &tenant.name, secret)
}

fn show(context: &Context, id: TenantId, name: &Name, secret: Option<String>) -> Result<Outcome> {
    if context.json {
        return output::json(&json!({"id": id, "name": name, "secret": secret}))
            .map(|()| Outcome::Done);
    }
    let mut table = Table::without_header().unwrapped();
    table.property("Name", name);
    table.property("Id", id);
    if let Some(secret) = secret {
        table.property("Secret", secret);
        output::note("only the secret's hash is stored, so it cannot be shown again");
    }
    table.print().map(|()| Outcome::Done)
}

async fn set_disabled(context: &Context, name: &str, disabled: bool) -> Result<Outcome> {
    let database = context.database().await?;
    let tenant = Tenant {
        disabled,
        ..database.store().find_tenant(name).await?
    };
    database
        .store()
        .set_tenant_disabled(&tenant, disabled, database.directory.actor())
        .await?;
    context.done(
        &to_json(&tenant),
        format!("The tenant {} is {}.", tenant.name.quoted(), state(&tenant)),
    )
}

async fn delete(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let tenant = database.store().find_tenant(name).await?;
    ensure!(
        ![TenantId::DEFAULT, database.settings.tenants.default_id].contains(&tenant.id),
        "a default tenant cannot be deleted; disable it instead"
    );
    let directory = database
        .store()
        .directory(tenant.id, database.directory.actor().clone());
    let (users, groups) = (
        directory.count_users().await?,
        directory.group_names().await?.len(),
    );
    context.confirm(format!(
        "delete the tenant {} for good, with {} and {}",
        tenant.name.quoted(),
        count(users, "user"),
        count(groups, "group")
    ))?;
    let changes = database
        .store()
        .delete_tenant(&tenant, directory.actor())
        .await?;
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
        return output::json(&tenants.iter().map(to_json).collect::<Value>())
            .map(|()| Outcome::Done);
    }
    let mut table = Table::new(["NAME", "ID", "STATE", "SECRET"]);
    for tenant in &tenants {
        table.row([
            tenant.name.as_str(),
            &tenant.id.to_string(),
            state(tenant),
            if tenant.secret.is_some() {
                "set"
            } else {
                "none"
            },
        ]);
    }
    table.print().map(|()| Outcome::Done)
}

fn state(tenant: &Tenant) -> &'static str {
    if tenant.disabled {
        "disabled"
    } else {
        "enabled"
    }
}

fn to_json(tenant: &Tenant) -> Value {
    json!({"id": tenant.id, "name": tenant.name, "disabled": tenant.disabled, "created": format_time(tenant.created)})
}
