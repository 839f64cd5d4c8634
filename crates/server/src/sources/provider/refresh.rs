//! Asking a provider about a user again, with their refresh token.

use std::time::{Duration, Instant};

use ems_domain::{Account, quoted};
use ems_store::{Refresh, SourceUsers, Tie};

use super::Provider;
use super::endpoint::{Object, text_in};
use super::tokens::{Grant, Tokens};
use crate::sources::{Failure, Source, Users};

/// How soon a recheck that has failed is tried again, at the latest.
const LONGEST_RETRY: Duration = Duration::from_secs(30);

impl Users<'_, Provider<'_>> {
    pub(crate) async fn recheck(&self, refresh: &Refresh) -> Result<(), Failure> {
        let asked = Instant::now();
        let outcome = self.source.refresh(&self.stored, refresh).await;

        // With a long interval, two failures in a row would otherwise use up the whole grace.
        let interval = self.source.settings().recheck;
        if outcome.is_err() && interval > LONGEST_RETRY {
            let advance = interval - LONGEST_RETRY;
            self.stored.advance_recheck(refresh, advance).await?;
        }
        let account = outcome?;

        self.source.log().success();
        self.follow(account.as_slice(), asked).await
    }
}

impl Provider<'_> {
    /// `None` if the provider has refused the token. The user is then suspended.
    async fn refresh(
        &self,
        users: &SourceUsers<'_>,
        refresh: &Refresh,
    ) -> Result<Option<Account>, Failure> {
        let tokens = match self.send(refresh).await {
            Ok(Some(tokens)) => tokens,
            Ok(None) => {
                users.give_up_refresh(refresh).await?;
                return Ok(None);
            }
            Err(failure) => {
                users
                    .end_refresh(refresh, None, self.encryption_keys)
                    .await?;
                return Err(failure);
            }
        };

        // Before anything else can fail, since the old token may be spent.
        let next = tokens.refresh_token.as_ref();
        users
            .end_refresh(refresh, next, self.encryption_keys)
            .await?;

        let subject = refresh.external_id.as_str();
        let claims = match &tokens.id_token {
            Some(token) => self.verify(token).await?,
            None => Object::from_iter([("sub".to_owned(), subject.into())]),
        };
        if text_in(&claims, "sub") != Some(subject) {
            let cause = format!(
                "a refresh for {} gave another subject's ID token",
                quoted(subject)
            );
            return Err(Failure::Untrusted(self.oidc.about("issuer", cause)));
        }

        Ok(Some(self.account(claims, &tokens).await?))
    }

    async fn send(&self, refresh: &Refresh) -> Result<Option<Tokens>, Failure> {
        let source = &self.settings().declared.name;
        let Some(token) = &refresh.token else {
            return Err(Failure::Source(format!(
                "keys.encryption_key: no key here decrypts a refresh token of {source}, so its \
                 user cannot be checked until they sign in again"
            )));
        };

        // This may have to be fetched, which takes from the time of the claim.
        self.metadata().await?;
        if !refresh.can_be_sent() {
            return Err(Failure::Source(format!(
                "{source} is too slow for its rechecks"
            )));
        }

        self.ask_for_tokens(Grant::Refresh(token)).await
    }

    /// A provider tells of a removed user only by refusing their token. So a holder for whom it
    /// does not vouch any more counts as removed, once they have no session.
    pub(super) async fn ask_about_holder(
        &self,
        users: &SourceUsers<'_>,
        holder: &Tie,
    ) -> Result<Option<Account>, Failure> {
        let account = match users.claim_now(holder.user, self.encryption_keys).await? {
            Some(refresh) => self.refresh(users, &refresh).await?,
            None if holder.has_refresh_token => {
                let name = holder.username.quoted();
                let cause = format!("another user has the name {name}, and is being checked now");
                return Err(Failure::Source(self.oidc.about("name_claim", cause)));
            }
            None if users.has_session(holder.user).await? => return Ok(None),
            None => None,
        };

        let cause = "their name has gone to another account, and their refresh token has ended";
        Ok(account.or_else(|| Some(Account::gone(&holder.external_id, cause))))
    }
}
