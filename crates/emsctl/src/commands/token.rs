//! `emsctl token`

use anyhow::{Context as _, Result, bail};
use chrono::Utc;
use ems_domain::{
    ApiToken, Deadline, Name, Purpose, Time, TokenHash, TokenId, format_time, quoted,
};
use ems_policy::{Policy, TokenScope};
use ems_store::{Directory, NewToken, TokenFilter};
use serde_json::{Value, json};

use crate::context::Context;
use crate::deadline;
use crate::outcome::{Outcome, Usage};
use crate::output::{self, JsonArray, Table, joined};

const OR_OTHER_TENANT: &str = "; one of another tenant needs --tenant";

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make a token that acts as a user, and print it once
    #[command(after_help = "Example:\n  emsctl token add deploy ci --expires 90d --only Git")]
    Add(Add),

    /// List tokens, with their last use
    #[command(after_help = "Example:\n  emsctl token list --user deploy")]
    List {
        /// Only this user's
        #[arg(long, value_name = "NAME")]
        user: Option<String>,
    },

    /// Revoke a token, on every server
    #[command(after_help = "Example:\n  emsctl token revoke 04C3B621-A056-49CF-8C56-D18E8363F58E")]
    Revoke {
        /// The token's id, from `token list`; or the token itself, if it has leaked
        id: String,
    },
}

#[derive(clap::Args)]
pub(crate) struct Add {
    /// The user's name or id
    user: String,

    /// What the token is for, such as ci or laptop
    name: String,

    /// A time such as 12h or 90d, a date such as 2030-01-31 (UTC), or never
    #[arg(long, value_name = "WHEN", default_value = "90d", value_parser = parse_expiry)]
    expires: Expiry,

    /// Use it only for this site, resource or endpoint; repeat for more
    #[arg(long, value_name = "KEY")]
    only: Vec<String>,
}

/// `None` is never.
#[derive(Clone, Copy)]
struct Expiry(Option<Deadline>);

fn parse_expiry(text: &str) -> Result<Expiry, String> {
    if text.trim().eq_ignore_ascii_case("never") {
        return Ok(Expiry(None));
    }

    let Some(parsed) = Deadline::parse(text) else {
        let advice = "write a time with its unit such as 90d, a date such as 2030-01-31, or never";
        return Err(advice.to_owned());
    };

    match deadline::in_the_future(parsed) {
        Ok(deadline) => Ok(Expiry(Some(deadline))),
        Err(cause) => Err(format!("{cause}; for no limit write never")),
    }
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::Add(arguments) => add(context, arguments).await,
            Self::List { user } => list(context, user.as_deref()).await,
            Self::Revoke { id } => revoke(context, &id).await,
        }
    }
}

async fn add(context: &Context, arguments: Add) -> Result<Outcome> {
    let name = Name::lookup(arguments.name.trim()).context("the token needs another name")?;

    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(&arguments.user).await?;

    let Expiry(deadline) = arguments.expires;
    let expires = deadline.map(|deadline| deadline.counted_from(Utc::now()));

    let policy = database.policy().await?;
    let new = NewToken {
        name,
        scope: scope_of(&policy, directory, &arguments.only)?,
        expires: expires.transpose()?,
    };
    let (token, secret) = directory.add_token(user.id, &new).await?;

    let mut record = to_json(&token);
    record["token"] = json!(secret.expose());

    // A token that nobody has seen could only be stolen.
    if let Err(cause) = context.done(&record, secret.expose()) {
        directory.revoke_token(token.id).await?;
        bail!("the token could not be printed, so it was revoked: {cause}");
    }

    if !context.json {
        let expiry = match token.expires {
            Some(time) => format!("expires at {}", output::time(time)),
            None => "never expires".to_owned(),
        };
        output::note(format!(
            "this token is not shown again. Its id is {}, and it {expiry}",
            token.id
        ));
    }

    if let Some(tie) = directory.tie_of(user.id).await?
        && tie.state.tokens_suspended
    {
        output::note(format!(
            "it works once a server has checked its user with {}",
            tie.source
        ));
    }
    Ok(Outcome::Done)
}

fn scope_of(policy: &Policy, directory: &Directory, typed_keys: &[String]) -> Result<TokenScope> {
    let mut keys = Vec::new();

    for typed in typed_keys {
        let key = policy.scope_key(typed);
        let key = key.with_context(|| format!("--only {}", quoted(typed)))?;

        let is_default_tenant = directory.tenant() == policy.settings().tenants.default_id;
        if !is_default_tenant && policy.site_named(key.resource()).is_some() {
            bail!(
                "--only {}: sites serve only the default tenant",
                quoted(typed)
            );
        }
        keys.push(key);
    }

    Ok(TokenScope::new(keys))
}

async fn list(context: &Context, user: Option<&str>) -> Result<Outcome> {
    let directory = context.database().await?.directory;
    let filter = match user {
        Some(name) => TokenFilter::of_user(directory.find_user(name).await?.id),
        None => TokenFilter::default(),
    };
    let tokens = directory.tokens(filter).await?;

    if context.json {
        let mut array = JsonArray::default();
        array.extend(tokens.iter().map(to_json))?;
        array.finish()?;
        return Ok(Outcome::Done);
    }

    let mut table = Table::new(["ID", "USER", "NAME", "ONLY", "EXPIRES", "LAST USED"]);
    for token in &tokens {
        table.row(row_of(token));
    }
    table.unwrapped().print_or("There are no such tokens.")?;
    Ok(Outcome::Done)
}

fn row_of(token: &ApiToken) -> [String; 6] {
    let time_or_never = |time: Option<Time>| time.map_or("never".to_owned(), output::time);

    let only = if token.only.is_empty() {
        "anything".to_owned()
    } else {
        joined(&token.only)
    };
    let expires = if token.has_expired(Utc::now()) {
        "expired".to_owned()
    } else {
        time_or_never(token.expires)
    };

    [
        token.id.to_string(),
        token.username.to_string(),
        token.name.to_string(),
        only,
        expires,
        time_or_never(token.last_used),
    ]
}

fn to_json(token: &ApiToken) -> Value {
    json!({
        "id": token.id,
        "user_id": token.user,
        "username": token.username,
        "name": token.name,
        "only": token.only,
        "created": format_time(token.created),
        "expires": token.expires.map(format_time),
        "last_used": token.last_used.map(format_time),
    })
}

fn parse_id(typed: &str) -> Result<TokenId, Usage> {
    // Not quoted, since what people try here is the token itself.
    let message = "that is not a token's id; `emsctl token list` shows them";
    TokenId::parse(typed.trim()).ok_or_else(|| Usage(message.to_owned()))
}

pub(super) async fn find(directory: &Directory, typed: &str) -> Result<ApiToken> {
    let id = parse_id(typed)?;

    match directory.tokens(TokenFilter::one(id)).await?.pop() {
        Some(token) => Ok(token),
        None => bail!("there is no token {id}{OR_OTHER_TENANT}"),
    }
}

async fn id_of_leaked(directory: &Directory, hash: TokenHash) -> Result<TokenId> {
    let filter = TokenFilter {
        hash: Some(hash),
        ..TokenFilter::default()
    };

    match directory.tokens(filter).await?.pop() {
        Some(token) => Ok(token.id),
        None => bail!("there is no such token{OR_OTHER_TENANT}"),
    }
}

async fn revoke(context: &Context, typed: &str) -> Result<Outcome> {
    let directory = context.database().await?.directory;
    let id = match TokenHash::of(typed.trim().as_bytes(), Purpose::ApiToken) {
        Some(hash) => id_of_leaked(&directory, hash).await?,
        None => parse_id(typed)?,
    };

    let Some(token) = directory.revoke_token(id).await? else {
        bail!("there is no token {id}{OR_OTHER_TENANT}");
    };

    let name = token.name.quoted();
    let sentence = format!("Revoked the token {name} of {}.", token.username.quoted());
    context.done(&to_json(&token), sentence)
}
