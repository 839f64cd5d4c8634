//! Finding many people again by their ids. A fault in one entry must not hide the removal of
//! another.

use std::collections::{HashMap, HashSet};

use ems_domain::{Account, quoted};

use crate::connection::End;
use crate::entry::Entry;
use crate::filter::{self, MOST_TERMS};
use crate::lookup::for_users;
use crate::person::{self, id_of, value_of_id};
use crate::{Connection, Error, Person, Result};

/// For more, it is quicker to read every user.
const MOST_ASKED_BY_ID: usize = 2 * MOST_TERMS;

const GONE: &str = "the entry is deleted, or base_dn or user_filter no longer matches it";

/// Someone who has a user here.
pub struct Known<'a> {
    pub id: &'a str,
    /// Whether the directory has given them any group here.
    pub has_groups: bool,
}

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

type EntriesById = HashMap<String, Result<Entry>>;

impl Connection<'_> {
    pub async fn find_again(&mut self, known: &[Known<'_>]) -> Result<Findings> {
        let ids: Vec<_> = known.iter().map(|one| one.id).collect();
        let mut entries = self.entries_with(&ids).await?;
        let nesting = self.nesting().await?;

        let mut findings = Findings::default();
        let mut doubtful = Vec::new();
        for one in known {
            let Some(entry) = entries.remove(one.id) else {
                findings.gone.push(Account::gone(one.id, GONE));
                continue;
            };

            match entry.and_then(|entry| self.person(&entry, &nesting)) {
                Ok(person) if may_lose_wrongly(&person, one) => doubtful.push(person),
                Ok(person) => findings.people.push(person),
                Err(fault) => findings.faults.push(fault),
            }
        }

        let asked: Vec<_> = doubtful.iter().collect();
        let hidden = self.find_hidden_groups(&asked, &nesting).await?;
        let (with_fault, faults): (HashSet<_>, Vec<_>) = hidden.into_iter().unzip();

        doubtful.retain(|person| !with_fault.contains(&person.dn));
        findings.people.extend(doubtful);
        findings.faults.extend(faults);
        Ok(findings)
    }

    async fn entries_with(&mut self, ids: &[&str]) -> Result<EntriesById> {
        let mut entries = EntriesById::new();
        if ids.len() > MOST_ASKED_BY_ID {
            entries = self.scan_for(ids).await?;
        }

        // Paging can skip an entry that changes meanwhile, and a server may stop at a limit. So
        // only a search for the id itself shows that someone is gone.
        let mut missing = ids.to_vec();
        missing.retain(|id| !entries.contains_key(*id));
        for some in missing.chunks(MOST_TERMS) {
            entries.extend(self.ask_for(some).await?);
        }

        // If all are gone, it may be our right to see them that has gone.
        if entries.is_empty() {
            self.require_visible_users().await?;
        }
        Ok(entries)
    }

    /// Reads every user. It leaves out an id that comes twice, as an entry that moves can.
    async fn scan_for(&mut self, ids: &[&str]) -> Result<EntriesById> {
        let settings = self.settings();
        let mut unseen: HashSet<_> = ids.iter().copied().collect();
        let mut found = EntriesById::new();

        let keep_if_wanted = |entry: Entry| {
            let Some(id) = id_of(settings, &entry) else {
                return;
            };

            if unseen.remove(id.as_str()) {
                found.insert(id, Ok(entry));
            } else {
                found.remove(&id);
            }
        };

        let attributes = person::attributes(settings);
        let search = for_users(settings, &settings.user_filter, &attributes);
        match self.search_each(&search, keep_if_wanted).await? {
            End::Complete | End::AtLimit(_) => Ok(found),
            End::NoBase(error) => Err(error),
        }
    }

    pub(crate) async fn ask_for(&mut self, ids: &[&str]) -> Result<EntriesById> {
        let mut by_id = HashMap::<_, Vec<_>>::new();
        for entry in self.find_users_with(ids).await? {
            let id = id_of(self.settings(), &entry);
            by_id.entry(id).or_default().push(entry);
        }

        // An entry that shows no id, or several, could be any one of them.
        let has_unknown = by_id.contains_key(&None);

        let mut found = EntriesById::new();
        for id in ids {
            let entries = if has_unknown {
                self.find_users_with(&[id]).await?
            } else {
                by_id.remove(&Some((*id).to_owned())).unwrap_or_default()
            };
            found.extend(
                self.only_one(id, entries)
                    .map(|one| ((*id).to_owned(), one)),
            );
        }
        Ok(found)
    }

    fn only_one(&self, id: &str, mut entries: Vec<Entry>) -> Option<Result<Entry>> {
        let [one, other, ..] = &entries[..] else {
            return entries.pop().map(Ok);
        };

        let cause = format!(
            "both {} and {} have the id {}",
            one.dn,
            other.dn,
            quoted(id)
        );
        Some(Err(self.client.error("id_attribute", cause)))
    }

    async fn find_users_with(&mut self, ids: &[&str]) -> Result<Vec<Entry>> {
        let settings = self.settings();
        let has_id = |id: &&str| filter::equals(&settings.id_attribute, &value_of_id(settings, id));

        self.find_users(ids.iter().map(has_id)).await
    }
}

/// Many people are in no group and lose nothing by it. To ask about all would take many searches.
fn may_lose_wrongly(person: &Person, known: &Known<'_>) -> bool {
    person.may_hide_groups && (known.has_groups || person.account.refusal.is_some())
}
