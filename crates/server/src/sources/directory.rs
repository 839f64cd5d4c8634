//! An LDAP directory as a source.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ems_config::{LdapSettings, SourceSettings};
use ems_domain::{Account, Name, Password};
use ems_ldap::{Client, Connection, Known, Person};
use ems_store::{Directory, NameRefusal, SourceUsers, Tie};
use tokio::sync::SemaphorePermit;

use super::log::{Repeats, SourceLog};
use super::users::about_first_login;
use super::{Failure, Places, Source, Users};

pub(crate) struct Ldap {
    client: Client,
    log: SourceLog,
    places: Places,
    /// The names of local users that have been looked for there.
    namesakes: Repeats,
}

/// The people whom a login may mean, with the connection on which a password can be checked.
pub(crate) struct Found<'a> {
    pub(crate) source: &'a Ldap,
    pub(crate) people: Vec<Person>,
    pub(crate) asked: Instant,
    connection: Connection<'a>,
    _place: SemaphorePermit<'a>,
}

impl Ldap {
    pub(super) fn new(settings: Arc<LdapSettings>) -> Self {
        Self {
            log: SourceLog::new(&settings.source.declared.name),
            client: Client::new(settings),
            places: Places::new(),
            namesakes: Repeats::new(Duration::from_secs(600), 1_000),
        }
    }

    pub(crate) fn ldap_settings(&self) -> &Arc<LdapSettings> {
        &self.client.settings
    }

    pub(crate) async fn find_by_name(&self, typed: &Name) -> Result<Found<'_>, Failure> {
        let mut found = self.connect().await?;
        found.people = found.connection.find_by_name(typed.as_str()).await?;

        self.log.success();
        Ok(found)
    }

    pub(crate) async fn find_user(&self, tie: &Tie) -> Result<Found<'_>, Failure> {
        let mut found = self.connect().await?;

        let known = Known {
            id: &tie.external_id,
            has_groups: true,
        };
        let mut findings = found.connection.find_again(&[known]).await?;
        if let Some(fault) = findings.faults.pop() {
            return Err(fault.into());
        }

        found.people = findings.people;
        Ok(found)
    }

    async fn connect(&self) -> Result<Found<'_>, Failure> {
        let place = self.places.take(self.settings()).await?;

        Ok(Found {
            source: self,
            people: Vec::new(),
            asked: Instant::now(),
            connection: self.client.connect().await?,
            _place: place,
        })
    }

    /// Logs what is wrong with the settings, before anyone has tried to log in.
    pub(crate) async fn check_settings(&self) {
        let check = async {
            let mut connection = self.client.connect().await?;
            connection.require_visible_users().await?;
            connection.check_groups().await
        };

        match check.await {
            Ok(groups) => groups
                .warnings
                .iter()
                .for_each(|line| self.log.advice(line)),
            Err(cause) => self.log.failure(cause),
        }
    }

    /// For an account that has no user, and the name of a local one.
    pub(crate) fn log_clash(&self, account: &Account, name: Name) {
        let refusal = NameRefusal::Taken(name, None);
        self.log.refusal(about_first_login(self, account, &refusal));
    }

    /// After a local user's login has failed. Perhaps it was someone from here, whose password is
    /// never tried on a name that is taken. Nobody waits for this.
    pub(crate) async fn look_for_namesake(&self, directory: &Directory, name: Name) -> Option<()> {
        if self.places.0.available_permits() == 0 || !self.namesakes.allow(name.key()) {
            return None;
        }

        let people = self.find_by_name(&name).await.ok()?.people;
        let [Person { account, .. }] = &people[..] else {
            return None;
        };

        let users = directory.users_of(&self.settings().declared);
        if account.refusal.is_none() && users.tie_to(&account.id).await.ok()?.is_none() {
            self.log_clash(account, name);
        }
        Some(())
    }
}

impl Found<'_> {
    pub(crate) async fn has_password(
        self,
        person: &Person,
        password: &Password,
    ) -> Result<bool, Failure> {
        let Err(wrong) = self.connection.check_password(&person.dn, password).await? else {
            return Ok(true);
        };

        if let Some(reason) = wrong.reason {
            self.source
                .log
                .refusal(format!("{}: {reason}", person.account.label()));
        }
        Ok(false)
    }
}

impl Users<'_, Ldap> {
    /// Checks everyone who has a session or an API token.
    pub(crate) async fn recheck(&self) -> Result<(), Failure> {
        let active = self.stored.active().await?;
        if active.is_empty() {
            return Ok(());
        }

        let known = active.iter().map(|user| Known {
            id: &user.external_id,
            has_groups: user.has_given_groups,
        });
        let known: Vec<_> = known.collect();

        let asked = Instant::now();
        let mut connection = self.source.client.connect().await?;
        let findings = connection.find_again(&known).await?;
        drop(connection);

        let log = &self.source.log;
        match findings.faults.iter().map(ToString::to_string).min() {
            Some(fault) => {
                let count = findings.faults.len();
                log.failure(format!("a recheck has failed for {count} user(s): {fault}"));
            }
            None => log.success(),
        }

        self.follow(&findings.into_accounts(), asked).await
    }
}

impl Source for Ldap {
    fn settings(&self) -> &SourceSettings {
        &self.client.settings.source
    }

    fn log(&self) -> &SourceLog {
        &self.log
    }

    fn name_setting(&self) -> &'static str {
        "name_attribute"
    }

    async fn ask_about(&self, _: &SourceUsers<'_>, tie: &Tie) -> Result<Option<Account>, Failure> {
        let cause = "the entry is gone, and another has its name";

        let account = match self.find_user(tie).await?.people.pop() {
            Some(person) => person.account,
            None => Account::gone(&tie.external_id, cause),
        };
        Ok(Some(account))
    }
}
