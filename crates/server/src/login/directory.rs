//! Checking a password in an LDAP directory.

use std::slice;
use std::sync::Arc;
use std::time::Instant;

use ems_config::LdapSettings;
use ems_domain::{Account, LoginMethod, Name, Password, ThrottleLimits};
use ems_store::{LoginSubject, Tie, UserWithHash};
use futures_util::future::try_join_all;

use super::password::{Typed, Verified};
use super::{NoSession, Passwords};
use crate::sources::{Failure, Found, Ldap, Source, Users};

impl Passwords<'_> {
    /// They serve the default tenant only.
    pub(super) fn ldap_settings(&self) -> &[Arc<LdapSettings>] {
        if self.directory.tenant() != self.settings.policy.tenants.default_id {
            return &[];
        }
        &self.settings.directories
    }

    fn sources(&self) -> Vec<Arc<Ldap>> {
        let directories = self.ldap_settings().iter();
        directories
            .map(|settings| self.state.sources.directory(settings))
            .collect()
    }

    pub(super) fn look_for_namesakes(&self, name: &Name) {
        for source in self.sources() {
            let directory = self.directory.clone();
            let name = name.clone();

            actix_web::rt::spawn(async move { source.look_for_namesake(&directory, name).await });
        }
    }

    /// Every directory must answer, or the password might be tried on someone else's account.
    pub(super) async fn verify_in_directories(
        &self,
        name: &Name,
        typed: Typed<'_>,
    ) -> Result<Verified, NoSession> {
        let sources = self.sources();
        let searches = sources.iter().map(async |source| {
            let found = source.find_by_name(name).await;
            found.map_err(|failure| failure.at_login(&**source))
        });

        let mut matches = try_join_all(searches).await?;
        matches.retain(|found| !found.people.is_empty());

        let count: usize = matches.iter().map(|found| found.people.len()).sum();
        if count > 1 {
            log_ambiguity(&matches);
            matches.clear();
        }

        match matches.pop() {
            Some(found) => self.verify_found(found, name, typed).await,
            None => self.refuse(LoginSubject::Named(name)).await,
        }
    }

    /// By their stable id, since their name here may not be the one there.
    pub(super) async fn verify_tied(
        &self,
        tie: &Tie,
        password: &Password,
    ) -> Result<Verified, NoSession> {
        let sources = self.sources();
        let Some(source) = sources
            .iter()
            .find(|source| tie.is_to(&source.settings().declared))
        else {
            return self
                .refuse(LoginSubject::Account(&tie.username, Some(tie.user)))
                .await;
        };

        let found = source.find_user(tie).await;
        let found = found.map_err(|failure| failure.at_login(&**source))?;
        self.verify_found(found, &tie.username, Typed::Password(password))
            .await
    }

    async fn verify_found(
        &self,
        mut found: Found<'_>,
        typed_name: &Name,
        typed: Typed<'_>,
    ) -> Result<Verified, NoSession> {
        let Some(person) = found.people.pop() else {
            drop(found);
            return self.refuse(LoginSubject::Named(typed_name)).await;
        };

        let source = found.source;
        let account = &person.account;
        let policy = self.state.cache.last_snapshot().policy.clone();
        let users = Users::new(source, &self.directory, &policy);

        // The count is the entry's, however its name was spelt.
        let tie = users.stored.tie_to(&account.id).await?;
        let name = Name::stored(account.name.as_deref().unwrap_or(&account.id));
        let subject = LoginSubject::Account(&name, tie.as_ref().map(|tie| tie.user));

        // A bind that could not lead to a session would only count towards the directory's lockout.
        if !self
            .could_log_in(source, account, &name, tie.as_ref())
            .await?
        {
            let asked = found.asked;
            drop(found);

            let followed = users.follow(slice::from_ref(account), asked).await;
            followed.map_err(|failure| failure.at_login(source))?;
            return self.refuse(subject).await;
        }

        let limits = self.limits_for(source.ldap_settings());
        let throttler = &self.state.throttler;
        let (mut attempt, known) = throttler
            .begin_login(&self.directory, subject, &limits)
            .await?;
        let (password, code) = typed.split_for(known.as_ref());

        let asked = found.asked;
        let bind = found.has_password(&person, &password);
        let admitted = match attempt.check_elsewhere(&name, &limits, bind).await {
            Ok(true) => self.admit(&users, account, asked).await,
            Ok(false) => Ok(None),
            Err(failure) => Err(failure),
        };
        let Some((checked, tie)) = admitted.map_err(|failure| failure.at_login(source))? else {
            attempt.fail(&name, &limits).await?;
            return Err(NoSession::Refused);
        };

        Ok(Verified {
            attempt,
            checked,
            tie: Some(tie),
            method: LoginMethod::Ldap,
            password,
            code,
        })
    }

    /// If not, the cause is in the log.
    async fn could_log_in(
        &self,
        source: &Ldap,
        account: &Account,
        name: &Name,
        tie: Option<&Tie>,
    ) -> Result<bool, NoSession> {
        let is_disabled_here = tie.is_some_and(Tie::is_disabled_by_operator);
        let refusal = account.refusal.as_deref();
        if let Some(cause) = refusal.or(is_disabled_here.then_some("their user is disabled here")) {
            source
                .log()
                .refusal(format!("{}: {cause}", account.label()));
            return Ok(false);
        }
        if tie.is_some() || Name::lookup(name.as_str()).is_err() {
            return Ok(true);
        }

        // Typed as an e-mail address, the name was not seen to be a local user's. But the password
        // may be theirs.
        let holder = self.directory.user_with_hash(name).await?;
        let Some(local) = holder.filter(|holder| !holder.is_tied) else {
            return Ok(true);
        };
        source.log_clash(account, local.user.name);
        Ok(false)
    }

    /// `None` if the account cannot have a user, or theirs is disabled.
    async fn admit(
        &self,
        users: &Users<'_, Ldap>,
        account: &Account,
        asked: Instant,
    ) -> Result<Option<(UserWithHash, Tie)>, Failure> {
        if users.user_for(account).await?.is_none() {
            return Ok(None);
        }
        users.follow(slice::from_ref(account), asked).await?;

        let Some(tie) = users.stored.tie_to(&account.id).await? else {
            return Ok(None);
        };
        let user = self.directory.user_with_hash_by_id(tie.user).await?;
        Ok(user.filter(|user| !user.user.disabled).zip(Some(tie)))
    }

    /// Strangers must run into our limit before they run into the directory's own lockout.
    fn limits_for(&self, directory: &LdapSettings) -> ThrottleLimits {
        let usual = self.settings.throttle;

        let both = [usual.per_name, directory.max_failures];
        let lower = both.into_iter().filter(|limit| *limit > 0).min();
        ThrottleLimits {
            per_name: lower.unwrap_or(0),
            ..usual
        }
    }
}

fn log_ambiguity(matches: &[Found<'_>]) {
    let people = matches.iter().flat_map(|found| &found.people);
    let entries: Vec<_> = people.take(2).map(|person| person.dn.to_string()).collect();

    for found in matches {
        let source = &found.source.settings().declared.name;
        found.source.log().refusal(format!(
            "the name fits several entries, such as {}; see {source}.login_attributes",
            entries.join(" and ")
        ));
    }
}
