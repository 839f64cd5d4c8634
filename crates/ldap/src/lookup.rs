//! Finding people: one by a typed name, or many by their ids.

use std::collections::{HashMap, HashSet};

use ems_config::{LdapKind, LdapSettings};
use ems_domain::Account;
use ldap3::Scope;

use crate::connection::{End, Search};
use crate::entry::Entry;
use crate::filter::{self, MOST_TERMS};
use crate::person::{self, id_of, value_of_id};
use crate::{Connection, Error, Person, Result};

/// For more, it is quicker to read every user.
const MOST_ASKED_BY_ID: usize = 2 * MOST_TERMS;

const GONE: &str = "the entry is deleted, or base_dn or user_filter no longer matches it";

/// What a directory says of the people who were asked for.
#[derive(Default)]
pub struct Findings {
    pub people: Vec<Person>,
    pub gone: Vec<Account>,
    /// One for each entry that is there, and cannot be judged.
    pub faults: Vec<Error>,
}

impl Findings {
    pub fn into_accounts(self) -> Vec<Account> {
        let present = self.people.into_iter().map(|person| person.account);
        self.gone.into_iter().chain(present).collect()
    }
}

fn for_users<'a>(
    settings: &'a LdapSettings,
    filter: &'a str,
    attributes: &'a [&'a str],
) -> Search<'a> {
    Search {
        setting: "base_dn",
        base: settings.base_dn.as_str(),
        scope: Scope::Subtree,
        filter,
        attributes,
    }
}

impl Connection<'_> {
    /// Everyone whom a name that was typed at a login may mean.
    pub async fn find_by_name(&mut self, typed: &str) -> Result<Vec<Person>> {
        let settings = self.settings();

        let name = match typed.split_once('\\') {
            Some((domain, name)) if settings.kind == LdapKind::ActiveDirectory => {
                if name.is_empty() || !self.is_own_domain(domain).await? {
                    return Ok(Vec::new());
                }
                name
            }
            _ => typed,
        };

        let attributes = settings.login_attributes.iter();
        let terms = attributes.map(|attribute| filter::equals(attribute, name.as_bytes()));
        let entries = self.find_users(terms).await?;
        if entries.is_empty() {
            return Ok(Vec::new());
        }

        let nesting = self.nesting().await?;
        let people = entries.iter().map(|entry| self.person(entry, &nesting));
        let people = people.collect::<Result<Vec<_>>>()?;

        self.doubt_missing_groups(&people).await?;
        Ok(people)
    }

    /// `OTHER\ana` is another person, whose password must not be tried on our ana.
    async fn is_own_domain(&mut self, typed: &str) -> Result<bool> {
        let root = self.read("", &["configurationNamingContext"]).await?;
        let configuration = root
            .as_ref()
            .and_then(|root| root.text("configurationNamingContext"));
        let Some(configuration) = configuration.filter(|_| !typed.is_empty()) else {
            return Ok(false);
        };

        let domain = self.settings().base_dn.domain();
        let is_ours = filter::equals("nCName", domain.as_str().as_bytes());
        let names = ["nETBIOSName", "dnsRoot"].map(|name| filter::equals(name, typed.as_bytes()));

        let search = Search {
            setting: "bind_dn",
            base: &format!("CN=Partitions,{configuration}"),
            scope: Scope::OneLevel,
            filter: &filter::with_any_of(&is_ours, names.into_iter()),
            attributes: &["nCName"],
        };
        self.has_any(&search).await
    }

    pub async fn find_by_ids(&mut self, ids: &[String]) -> Result<Findings> {
        let mut entries = HashMap::new();
        if ids.len() > MOST_ASKED_BY_ID {
            self.scan_for(ids, &mut entries).await?;
        }

        // Paging can skip an entry that changes meanwhile, and a server may stop at a limit. So
        // only a search for the id itself shows that someone is gone.
        let missing: Vec<_> = ids.iter().filter(|id| !entries.contains_key(*id)).collect();
        for some in missing.chunks(MOST_TERMS) {
            self.ask_for(some, &mut entries).await?;
        }

        // People leave one by one. If all are gone, it is more likely our right to see them.
        if entries.is_empty() && ids.len() > 1 {
            self.require_visible_users().await?;
        }

        let nesting = self.nesting().await?;
        let mut findings = Findings::default();
        for id in ids {
            match entries.get(id).map(|entry| self.person(entry, &nesting)) {
                Some(Ok(person)) => findings.people.push(person),
                Some(Err(fault)) => findings.faults.push(fault),
                None => findings.gone.push(Account::gone(id, GONE)),
            }
        }

        self.doubt_missing_groups(&findings.people).await?;
        Ok(findings)
    }

    /// One entry that shows a group is proof enough that they can be read.
    async fn doubt_missing_groups(&mut self, people: &[Person]) -> Result<()> {
        if people.iter().any(|person| person.lists_groups) {
            return Ok(());
        }

        let some = people.iter().take(MOST_TERMS);
        let some: Vec<_> = some.map(|person| person.dn.clone()).collect();
        self.require_visible_groups(&some).await
    }

    /// Reads every user, and keeps the entries of these.
    async fn scan_for(&mut self, ids: &[String], found: &mut HashMap<String, Entry>) -> Result<()> {
        let settings = self.settings();
        let wanted: HashSet<_> = ids.iter().collect();

        let keep_if_wanted = |entry: Entry| {
            if let Some(id) = id_of(settings, &entry).filter(|id| wanted.contains(id)) {
                found.insert(id, entry);
            }
        };

        let attributes = person::attributes(settings);
        let search = for_users(settings, &settings.user_filter, &attributes);
        match self.search_each(&search, keep_if_wanted).await? {
            End::Complete | End::AtLimit(_) => Ok(()),
            End::NoBase(error) => Err(error),
        }
    }

    async fn ask_for(&mut self, ids: &[&String], found: &mut HashMap<String, Entry>) -> Result<()> {
        let settings = self.settings();
        let attribute = &settings.id_attribute;
        let terms = ids
            .iter()
            .map(|id| filter::equals(attribute, &value_of_id(settings, id)));

        for entry in self.find_users(terms).await? {
            let dn = entry.dn.clone();

            let is_only_one = match id_of(settings, &entry) {
                Some(id) => found.insert(id, entry).is_none(),
                None => false,
            };
            if !is_only_one {
                let cause = format!("{dn} shows no {attribute} that is its own alone");
                return Err(self.client.error("id_attribute", cause));
            }
        }
        Ok(())
    }

    async fn find_users(&mut self, any_of: impl Iterator<Item = String>) -> Result<Vec<Entry>> {
        let settings = self.settings();
        let filter = filter::with_any_of(&settings.user_filter, any_of);
        let attributes = person::attributes(settings);

        self.search(&for_users(settings, &filter, &attributes))
            .await
    }

    /// Fails unless the account that searches sees at least one user, with an id.
    pub async fn require_visible_users(&mut self) -> Result<()> {
        let settings = self.settings();
        let attribute = settings.id_attribute.as_str();
        let base = &settings.base_dn;

        let with_id = format!("(&{}({attribute}=*))", settings.user_filter);
        if self
            .has_any(&for_users(settings, &with_id, &[attribute]))
            .await?
        {
            return Ok(());
        }

        if self
            .has_any(&for_users(settings, &settings.user_filter, &[attribute]))
            .await?
        {
            let cause = format!("no user under {base} has {attribute}; check kind too");
            return Err(self.client.error("id_attribute", cause));
        }

        let cause = format!(
            "bind_dn sees no user under {base} with the user_filter {}; check kind too",
            settings.user_filter
        );
        Err(self.client.error("base_dn", cause))
    }
}
