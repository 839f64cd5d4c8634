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
    /// Add the column password_hash. Whoever reads the file can then guess at passwords in their
    /// own time
    #[arg(long)]
    with_hashes: bool,

    /// Start CSV with a byte-order mark, without which Excel misreads UTF-8
    #[arg(long)]
    bom: bool,
}

impl Export {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let directory = context.database().await?.directory;

        let mut text = String::new();
        let mut fields = Vec::new();
        if !context.json {
            fields = directory.field_names(Record::User).await?;
            self.write_csv_header(&mut text, &fields);
        }

        let mut listing = directory.list_users(ListQuery::default(), None);
        while let Some(users) = listing.next_batch().await? {
            for account in directory.accounts(users, self.with_hashes).await? {
                if context.json {
                    text += &json_line(&account)?;
                } else {
                    self.write_csv_row(&mut text, &account, &fields);
                }
            }
            print(&text)?;
            text.clear();
        }

        // If there was no batch, the header is still to be printed.
        print(&text)?;
        Ok(Outcome::Done)
    }

    fn write_csv_header(&self, out: &mut String, fields: &[String]) {
        if self.bom {
            out.push('\u{feff}');
        }

        let mut titles = vec!["username", "_id", "groups", "disabled"];
        if self.with_hashes {
            titles.push("password_hash");
        }
        titles.extend(fields.iter().map(String::as_str));
        write_row(out, titles.into_iter().map(Some));
    }

    fn write_csv_row(&self, out: &mut String, account: &BulkUser, fields: &[String]) {
        let BulkUser {
            user,
            password,
            groups,
        } = account;
        let own = [
            Some(user.name.as_str().to_owned()),
            Some(user.id.to_string()),
            groups_cell(groups),
            Some(user.disabled.to_string()),
        ];

        // Without --with-hashes there is no cell; for a user without a password it is empty.
        let hash_cell = || password.as_ref().map(|hash| hash.expose().to_owned());
        let hash = self.with_hashes.then(hash_cell);

        let values = user.fields.fields();
        let custom = fields
            .iter()
            .map(|name| values.get(name).map(Json::to_plain_text));

        write_row(out, own.into_iter().chain(hash).chain(custom));
    }
}

/// An import splits this cell at commas, so those inside a name are percent-encoded.
fn groups_cell(groups: &[Name]) -> Option<String> {
    let names: Vec<_> = groups
        .iter()
        .map(|name| name.as_str().replace('%', "%25").replace(',', "%2C"))
        .collect();

    let cell = names.join(",");
    if cell.is_empty() { None } else { Some(cell) }
}

fn json_line(account: &BulkUser) -> Result<String> {
    #[derive(Serialize)]
    struct Line<'a> {
        #[serde(flatten)]
        user: &'a User,
        groups: &'a [Name],
        disabled: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        password_hash: Option<&'a str>,
    }

    let line = Line {
        user: &account.user,
        groups: &account.groups,
        disabled: account.user.disabled,
        password_hash: account.password.as_ref().map(PasswordHash::expose),
    };
    Ok(printable_json(&serde_json::to_string(&line)?) + "\n")
}

/// CSV has no escapes, so a file gets control characters as they are. A terminal does not.
fn print(text: &str) -> Result<()> {
    if !std::io::stdout().is_terminal() {
        return output::raw(text);
    }

    let escaped: String = text
        .lines()
        .map(|line| format!("{}\n", Printable(line)))
        .collect();
    output::raw(escaped)
}
