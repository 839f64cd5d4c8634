//! `acl set` and `acl unset`

use anyhow::{Result, bail};
use ems_policy::{Editor, Rule, RuleKey};
use ems_store::{Directory, StoreError};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::{operations, output, rule_display};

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
        let rule = parse_rule(&self.rule)?;

        let database = context.database().await?;
        let directory = &database.directory;
        let policy = database.policy().await?;

        // What is wrong with the key comes first, since --force does not help with that.
        Editor::new(&policy).set(&key, rule.clone())?;

        match require_existing(directory, &rule).await {
            Err(StoreError::NotFound(cause)) if self.force => output::warning(cause),
            Err(StoreError::NotFound(cause)) => bail!("{cause} (--force stores the rule anyway)"),
            checked => checked?,
        }

        let edit = operations::forced_if(self.force, directory, &policy)
            .edit_rules(|editor| editor.set(&key, rule))
            .await?;
        rule_display::report(context, directory, &edit).await
    }
}

fn parse_rule(text: &str) -> Result<Rule> {
    let parsed = match Rule::parse(text) {
        Ok(parsed) => parsed,
        Err(error) => bail!("in the rule, at column {}: {error}", error.offset + 1),
    };

    if let Some(warning) = parsed.warning() {
        output::warning(format!("the rule has {warning}"));
    }
    Ok(parsed.rule)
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
        let directory = &database.directory;
        let policy = database.policy().await?;

        let edit = operations::forced_if(self.force, directory, &policy)
            .edit_rules(|editor| editor.unset(&key))
            .await?;
        rule_display::report(context, directory, &edit).await
    }
}
