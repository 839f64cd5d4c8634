//! `acl set` and `acl unset`

use anyhow::{Result, anyhow};
use ems_policy::{Rule, RuleKey};
use ems_store::{Directory, StoreError};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::{output, rule_display};

#[derive(clap::Args)]
pub(crate) struct Set {
    /// Resource or Resource.Endpoint
    key: String,

    /// JSON with any of "public", "users" and "groups"
    rule: String,

    /// Go ahead even if this closes login, or names a user or group that does not exist yet
    #[arg(long)]
    force: bool,
}

#[derive(clap::Args)]
pub(crate) struct Unset {
    /// Resource or Resource.Endpoint
    key: String,

    /// Go ahead even if this closes login
    #[arg(long)]
    force: bool,
}

impl Set {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let key = RuleKey::parse(&self.key)?;
        let parsed = Rule::parse(&self.rule)
            .map_err(|error| anyhow!("in the rule, at column {}: {error}", error.offset + 1))?;
        parsed
            .warning()
            .inspect(|warning| output::warning(format!("the rule has {warning}")));
        let database = context.database().await?;
        let policy = database.policy().await?;
        // What is wrong with the key comes first, since --force does not help with that.
        ems_policy::Editor::new(&policy).set(&key, parsed.rule.clone())?;
        match require_existing(&database.directory, &parsed.rule).await {
            Err(StoreError::NotFound(cause)) if self.force => output::warning(cause),
            Err(StoreError::NotFound(cause)) => {
                return Err(anyhow!("{cause} (--force stores the rule anyway)"));
            }
            checked => checked?,
        }
        let edit = database
            .directory
            .edit_rules(&policy, self.force, |editor| editor.set(&key, parsed.rule))
            .await?;
        rule_display::report(context, &database.directory, &edit).await
    }
}

async fn require_existing(directory: &Directory, rule: &Rule) -> Result<(), StoreError> {
    for group in rule.named_groups() {
        directory.find_group(group).await?;
    }
    for user in rule.users.iter().filter(|entry| *entry != Rule::ANY) {
        directory.find_user(user).await?;
    }
    Ok(())
}

impl Unset {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        // Unchecked, so that even a key that plain SQL stored can be removed.
        let key = RuleKey::stored(&self.key);
        let database = context.database().await?;
        let edit = database
            .directory
            .edit_rules(&database.policy().await?, self.force, |editor| {
                editor.unset(&key)
            })
            .await?;
        rule_display::report(context, &database.directory, &edit).await
    }
}
