//! Giving an account's name to its user, who is created at the first login. An outside account
//! never takes over a user that is here, nor the rights that a rule gives to a name.

use ems_domain::{Account, FieldPatch, Invalid, Name, UserId, former_name};
use ems_policy::Policy;

use super::SourceUsers;
use super::attach::insert_tie;
use crate::db::pool::Tx;
use crate::db::ties::Tie;
use crate::directory::users::UserUpdate;
use crate::{NewUser, Result, StoreError};

pub enum NameRefusal {
    /// The source gives none.
    Missing,
    Invalid(Invalid),
    /// By a user who has this tie, or who is local.
    Taken(Name, Option<Box<Tie>>),
    /// A rule lists it.
    Listed(Name),
}

impl SourceUsers<'_> {
    /// Creates the account's user, or renames them. A new one has no mapped groups, and no working
    /// token, until they [`follow`](Self::follow) the account.
    pub async fn give_name(
        &self,
        account: &Account,
        policy: &Policy,
    ) -> Result<Result<UserId, NameRefusal>> {
        let Some(name) = &account.name else {
            return Ok(Err(NameRefusal::Missing));
        };
        let name = match Name::parse(name) {
            Ok(name) => name,
            Err(cause) => return Ok(Err(NameRefusal::Invalid(cause))),
        };

        // Someone was quicker, perhaps a parallel login of the same person. A second look shows.
        match self.try_to_give(&account.id, &name, policy).await {
            Err(StoreError::Duplicate(_)) => self.try_to_give(&account.id, &name, policy).await,
            outcome => outcome,
        }
    }

    async fn try_to_give(
        &self,
        id: &str,
        name: &Name,
        policy: &Policy,
    ) -> Result<Result<UserId, NameRefusal>> {
        // The holder first: if a parallel login has made them, their tie is then seen too.
        let holder = self.directory.user_named(name).await?;
        let own = self.tie_to(id).await?.map(|tie| tie.user);

        match holder {
            Some(holder) if Some(holder.id) != own => {
                let tie = self.directory.tie_of(holder.id).await?;
                return Ok(Err(NameRefusal::Taken(holder.name, tie.map(Box::new))));
            }
            Some(holder) if holder.name == *name => return Ok(Ok(holder.id)),
            // Another spelling of their name is still the name that the rules list.
            Some(_) => {}
            None if policy.names_user(name.key()) => {
                return Ok(Err(NameRefusal::Listed(name.clone())));
            }
            None => {}
        }

        match own {
            Some(user) => self.rename(user, name.clone()).await.map(|()| Ok(user)),
            None => self.add(id, name, policy).await.map(Ok),
        }
    }

    async fn add(&self, id: &str, name: &Name, policy: &Policy) -> Result<UserId> {
        let directory = &self.directory;
        let new = NewUser {
            name: name.clone(),
            password: None,
            fields: FieldPatch::default(),
            groups: Vec::new(),
        };

        let add = async |tx: &mut Tx| {
            let access = &policy.settings().access;
            let user = directory.add_user_in(tx, &new, None, access).await?;

            insert_tie(tx, directory, &user, self.source, id).await?;
            Ok(user.id)
        };
        let (tx, user) = directory.store.change(add).await?;

        // No server can have cached anything about this user, so there is nobody to wait for.
        tx.finish(user).await
    }

    /// For a user whose name the source now gives to someone else.
    pub async fn make_room(&self, holder: &Tie) -> Result<()> {
        let name = former_name(&holder.username, holder.user);
        self.rename(holder.user, name).await
    }

    async fn rename(&self, user: UserId, name: Name) -> Result<()> {
        let update = UserUpdate {
            name: Some(name),
            ..UserUpdate::default()
        };

        self.directory.update_user(user, update).await?;
        Ok(())
    }
}
