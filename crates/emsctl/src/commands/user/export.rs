//! `user export`

use std::io::IsTerminal;

use anyhow::Result;
use ems_domain::{Json, ListQuery, Name, PasswordHash, Printable, Record, User, printable_json};
use ems_store::BulkUser;
use serde::Serialize;

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output;
use crate::sheet::write_row;

#[derive(clap::Args)]
pub(crate) struct Export {
    /// Add the column password_hash. Whoever reads the file can then guess at passwords in their own time
    #[arg(long)]
    with_hashes: bool,

    /// Start CSV with a byte-order mark, without which Excel misreads UTF-8
    #[arg(long)]
    bom: bool,
}

impl Export {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let directory = context.database().await?.directory;
        let (mut text, mut fields) = (String::new(), Vec::new());
        if !context.json {
            fields = directory.field_names(Record::User).await?;
            text.extend(self.bom.then_some('\u{feff}'));
            let own = ["username", "_id", "groups", "disabled"]
                .into_iter()
                .chain(self.with_hashes.then_some("password_hash"));
            write_row(
                &mut text,
                own.chain(fields.iter().map(String::as_str)).map(Some),
            );
        }
        let mut listing = directory.list_users(ListQuery::default(), None);
        while let Some(users) = listing.next_batch().await? {
            for account in directory.accounts(users, self.with_hashes).await? {
                if context.json {
                    text += &json_line(&account)?
                } else {
                    self.write_csv(&mut text, &account, &fields)
                }
            }
            print(&std::mem::take(&mut text))?;
        }
        print(&text).map(|()| Outcome::Done)
    }

    fn write_csv(
        &self,
        out: &mut String,
        BulkUser {
            user,
            password,
            groups,
        }: &BulkUser,
        fields: &[String],
    ) {
        let groups: Vec<_> = groups
            .iter()
            .map(|name| name.as_str().replace('%', "%25").replace(',', "%2C"))
            .collect();
        let groups = Some(groups.join(",")).filter(|groups| !groups.is_empty());
        let own = [
            Some(user.name.as_str().to_owned()),
            Some(user.id.to_string()),
            groups,
            Some(user.disabled.to_string()),
        ];
        let hash = self
            .with_hashes
            .then(|| password.as_ref().map(|hash| hash.expose().to_owned()));
        let values = user.fields.fields();
        write_row(
            out,
            own.into_iter().chain(hash).chain(
                fields
                    .iter()
                    .map(|name| values.get(name).map(Json::to_plain_text)),
            ),
        );
    }
}

fn json_line(
    BulkUser {
        user,
        password,
        groups,
    }: &BulkUser,
) -> Result<String> {
    #[derive(Serialize)]
    struct Line<'a> {
        #[serde(flatten)]
        user: &'a User,
        groups: &'a [Name],
        disabled: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        password_hash: Option<&'a str>,
    }

    let password_hash = password.as_ref().map(PasswordHash::expose);
    let line = Line {
        user,
        groups,
        disabled: user.disabled,
        password_hash,
    };
    Ok(printable_json(&serde_json::to_string(&line)?) + "\n")
}

/// CSV has no escapes, so a file gets control characters as they are. A terminal does not.
fn print(text: &str) -> Result<()> {
    match std::io::stdout().is_terminal() {
        true => output::raw(
            text.lines()
                .map(|line| format!("{}\n", Printable(line)))
                .collect::<String>(),
        ),
        false => output::raw(text),
    }
}
