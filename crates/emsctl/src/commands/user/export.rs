//! `user export`

use std::io::IsTerminal;

use anyhow::Result;
use ems_domain::{Json, ListQuery, Name, PasswordHash, Printable, Record, printable_json};
use ems_store::BulkUser;
use serde::Serialize;

use super::MoreMeta;
use super::group_cells::{UNTIL_COLUMN, write_ends, write_groups};
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, count};
use crate::sheet::{loose_key, write_row};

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

/// Those of the CSV that depend on the data.
#[derive(Default)]
struct Columns {
    has_ends: bool,
    fields: Vec<String>,
    /// They stay empty. Without them, an import would take a field such as `pass_word` for one.
    placeholders: Vec<&'static str>,
}

impl Export {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let directory = context.database().await?.directory;

        let mut text = String::new();
        let mut columns = Columns::default();
        if !context.json {
            columns.has_ends = directory.has_expiring_memberships().await?;
            columns.fields = directory.field_names(Record::User).await?;
            columns.placeholders = self.placeholders(&columns);
            self.write_csv_header(&mut text, &columns);
        }

        let mut with_factor = 0;
        let mut listing = directory.list_users(ListQuery::default(), None);
        while let Some(users) = listing.next_batch().await? {
            if self.with_hashes {
                let ids: Vec<_> = users.iter().map(|user| user.id).collect();
                with_factor += directory.with_second_factor(&ids).await?.len();
            }

            for account in directory.accounts(users, self.with_hashes).await? {
                if context.json {
                    text += &json_line(&account)?;
                } else {
                    self.write_csv_row(&mut text, account, &columns);
                }
            }
            print(&text)?;
            text.clear();
        }

        // If there was no batch, the header is still to be printed.
        print(&text)?;

        if with_factor > 0 {
            output::warning(format!(
                "the export lacks the second factor of {}, so after an import their password \
                 alone lets them in. `emsctl db backup` keeps second factors",
                count(with_factor, "user")
            ));
        }
        Ok(Outcome::Done)
    }

    fn placeholders(&self, columns: &Columns) -> Vec<&'static str> {
        let mut unwritten = vec!["password"];
        if !self.with_hashes {
            unwritten.push("password_hash");
        }
        if !columns.has_ends {
            unwritten.push(UNTIL_COLUMN);
        }

        let fields: Vec<_> = columns.fields.iter().map(|name| loose_key(name)).collect();
        unwritten.retain(|column| fields.contains(&loose_key(column)));
        unwritten
    }

    fn write_csv_header(&self, out: &mut String, columns: &Columns) {
        if self.bom {
            out.push('\u{feff}');
        }

        let mut titles = vec!["username", "_id", "groups", "disabled"];
        if self.with_hashes {
            titles.push("password_hash");
        }
        if columns.has_ends {
            titles.push(UNTIL_COLUMN);
        }
        titles.extend(&columns.placeholders);
        titles.extend(columns.fields.iter().map(String::as_str));
        write_row(out, titles.into_iter().map(Some));
    }

    fn write_csv_row(&self, out: &mut String, account: BulkUser, columns: &Columns) {
        let BulkUser {
            user,
            password,
            mut memberships,
        } = account;

        // One that got its end after the header was written must not come back for good.
        if !columns.has_ends {
            memberships.retain(|membership| membership.until.is_none());
        }

        let own = [
            Some(user.name.as_str().to_owned()),
            Some(user.id.to_string()),
            write_groups(&memberships),
            Some(user.disabled.to_string()),
        ];

        // Without --with-hashes there is no cell; for a user without a password it is empty.
        let hash_cell = || password.as_ref().map(|hash| hash.expose().to_owned());
        let hash = self.with_hashes.then(hash_cell);
        let ends = columns.has_ends.then(|| write_ends(&memberships));

        let values = user.fields.fields();
        let custom = columns
            .fields
            .iter()
            .map(|name| values.get(name).map(Json::to_plain_text));

        let empty = columns.placeholders.iter().map(|_| None);
        let ours = own.into_iter().chain(hash).chain(ends).chain(empty);
        write_row(out, ours.chain(custom));
    }
}

fn json_line(account: &BulkUser) -> Result<String> {
    #[derive(Serialize)]
    struct Line<'a, U> {
        #[serde(flatten)]
        user: U,
        groups: Vec<&'a Name>,
        disabled: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        password_hash: Option<&'a str>,
    }

    let more = MoreMeta::new(&account.memberships, false);
    let line = Line {
        user: account.user.with_meta(more),
        groups: account.groups().collect(),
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
