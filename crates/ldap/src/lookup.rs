//! Finding the people whom a typed name may mean.

use ems_config::{LdapKind, LdapSettings};
use ldap3::Scope;

use crate::connection::Search;
use crate::entry::Entry;
use crate::{Connection, Person, Result, filter, person};

pub(crate) fn for_users<'a>(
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

        for person in &people {
            self.require_own_id(person).await?;
        }

        let doubtful: Vec<_> = people.iter().filter(|one| one.may_hide_groups).collect();
        match self.find_hidden_groups(&doubtful, &nesting).await?.pop() {
            Some((_, fault)) => Err(fault),
            None => Ok(people),
        }
    }

    /// Whoever has a copy of another's id would become their user. The directory sees to it that
    /// its own UUIDs are unique.
    async fn require_own_id(&mut self, person: &Person) -> Result<()> {
        if self.settings().source.declared.has_uuids {
            return Ok(());
        }

        let id = person.account.id.as_str();
        match self.ask_for(&[id]).await?.remove(id) {
            Some(Err(fault)) => Err(fault),
            Some(Ok(_)) | None => Ok(()),
        }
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

    pub(crate) async fn find_users(
        &mut self,
        any_of: impl Iterator<Item = String>,
    ) -> Result<Vec<Entry>> {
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
