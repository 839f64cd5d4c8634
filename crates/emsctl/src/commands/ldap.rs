//! `emsctl ldap`

use std::sync::Arc;

use anyhow::{Result, ensure};
use ems_config::LdapSettings;
use ems_domain::{Name, quoted};
use ems_ldap::{Client, GroupCheck, Person};
use serde::Serialize;

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table, joined};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Connect to each server of each directory, and show what it says of one person
    ///
    /// It needs the servers' configuration, and no database. It exits with 1 if a server cannot be
    /// used or admits nobody, and with 3 if the name fits no entry or several, or that person is
    /// not admitted.
    #[command(after_help = "Example:\n  emsctl ldap check ana --config ems.toml")]
    Check {
        /// A name as it is typed at a login
        name: Option<String>,
    },
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        let Self::Check { name } = self;
        check(context, name.as_deref()).await
    }
}

#[derive(Default, Serialize)]
struct Report {
    servers: Vec<Server>,
    warnings: Vec<String>,
    entries: Vec<Entry>,
    #[serde(skip)]
    errors: Vec<String>,
}

#[derive(Serialize)]
struct Server {
    source: String,
    url: String,
    error: Option<String>,
}

#[derive(Serialize)]
struct Entry {
    source: String,
    dn: String,
    id: String,
    username: Option<String>,
    directory_groups: Vec<String>,
    groups: Vec<Name>,
    admitted: bool,
    cause: Option<String>,
}

async fn check(context: &Context, name: Option<&str>) -> Result<Outcome> {
    let name = name.map(Name::typed).transpose()?;
    let directories = context.sources.load()?.settings.directories;
    ensure!(
        !directories.is_empty(),
        "this configuration has no [ldap.NAME]; name the server's configuration file with --config"
    );

    let mut report = Report::default();
    for settings in directories {
        report.add(settings, name.as_ref()).await;
    }

    let printed = if context.json {
        output::json(&report)
    } else {
        report.print()
    };
    output::even_if_unread(printed)?;

    ensure!(report.errors.is_empty(), "{}", report.errors.join("\n"));

    Ok(name.map_or(Outcome::Done, |name| report.verdict_on(&name)))
}

impl Report {
    async fn add(&mut self, settings: Arc<LdapSettings>, name: Option<&Name>) {
        let client = Client::new(settings.clone());
        let source = &settings.source.declared.name;
        let mut has_answer = false;

        for (position, url) in settings.urls.iter().enumerate() {
            let outcome = ask(&client, position, name).await;
            let error = outcome.as_ref().err().map(ToString::to_string);
            self.errors.extend(error.clone());
            self.servers.push(Server {
                source: source.clone(),
                url: url.to_string(),
                error,
            });

            // The others have the same content.
            if let Ok((groups, people)) = outcome
                && !has_answer
            {
                has_answer = true;
                self.add_answer(source, groups, people);
            }
        }
    }

    fn add_answer(&mut self, source: &str, groups: GroupCheck, people: Vec<Person>) {
        self.warnings.extend(groups.warnings);
        if !groups.can_admit {
            let error =
                format!("{source}.admit: every group is missing or empty, so nobody can log in");
            self.errors.push(error);
        }

        let entries = people.into_iter().map(|person| Entry::new(source, person));
        self.entries.extend(entries);
    }

    fn print(&self) -> Result<()> {
        for server in &self.servers {
            let state = if server.error.is_some() {
                "cannot be used"
            } else {
                "works"
            };
            output::line(format!("{}: {} {state}.", server.source, server.url))?;
        }
        for warning in &self.warnings {
            output::warning(warning);
        }

        for entry in &self.entries {
            output::line("")?;
            entry.print()?;
        }
        Ok(())
    }

    fn verdict_on(&self, name: &Name) -> Outcome {
        let name = quoted(name.as_str());

        match &self.entries[..] {
            [only] => return Outcome::yes_if(only.admitted),
            [] => output::note(format!(
                "no entry fits {name}; see base_dn, user_filter and login_attributes"
            )),
            _ => output::note(format!(
                "several entries fit {name}, so a login with it is refused"
            )),
        }
        Outcome::No
    }
}

/// Also returns the people whom the name may mean.
async fn ask(
    client: &Client,
    server: usize,
    name: Option<&Name>,
) -> ems_ldap::Result<(GroupCheck, Vec<Person>)> {
    let mut connection = client.connect_to(server).await?;
    connection.require_visible_users().await?;
    let groups = connection.check_groups().await?;

    let people = match name {
        Some(name) => connection.find_by_name(name.as_str()).await?,
        None => Vec::new(),
    };
    Ok((groups, people))
}

impl Entry {
    fn new(source: &str, person: Person) -> Self {
        let account = person.account;

        let unusable_name = match &account.name {
            Some(name) => Name::parse(name).err().map(|cause| cause.to_string()),
            None => Some(format!("{source}.name_attribute finds no name for them")),
        };
        let cause = account.refusal.or(unusable_name);

        let mut groups = account.groups;
        groups.sort_by(|one, other| one.key().cmp(other.key()));
        groups.dedup();

        Self {
            source: source.to_owned(),
            dn: person.dn.as_str().to_owned(),
            id: account.id,
            username: account.name,
            directory_groups: person
                .groups
                .iter()
                .map(|dn| dn.as_str().to_owned())
                .collect(),
            groups,
            admitted: cause.is_none(),
            cause,
        }
    }

    fn print(&self) -> Result<()> {
        let mut table = Table::without_header().unwrapped();
        table.property("Source", &self.source);
        table.property("Entry", &self.dn);
        table.property("Id", &self.id);
        table.property("Name", self.username.as_deref().unwrap_or_default());

        let first = self.directory_groups.first();
        table.property("Groups there", first.map_or("none", String::as_str));
        for group in self.directory_groups.iter().skip(1) {
            table.property("", group);
        }

        let groups = if self.groups.is_empty() {
            "none".to_owned()
        } else {
            joined(&self.groups)
        };
        table.property("Groups here", groups);

        match &self.cause {
            Some(cause) => table.property("Admitted", format!("no: {cause}")),
            None => table.property("Admitted", "yes"),
        }
        table.print()
    }
}
