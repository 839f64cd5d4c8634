//! The changes that have a guard or a warning. `emsctl`, the API and the console can make them
//! only here, so they cannot differ in what they refuse. Each front end only words the result.

mod groups;

use ems_domain::{Name, Password, PasswordHash, SessionId, Time, Token, User, UserId};
use ems_policy::{
    Edit, EditError, Editor, Policy, Refusal, Requester, RuleChange, SystemRoute, UserChange,
    Warning,
};

use crate::directory::users::UserUpdate;
use crate::{Directory, NewUser, StoreError};

/// What an operation needs from the program that runs it.
#[expect(
    async_fn_in_trait,
    reason = "no front end moves an operation to another thread"
)]
pub trait FrontEnd {
    type Error: From<StoreError>;

    /// Puts a refusal in the words that suit this front end's users.
    fn word(&self, refusal: Refusal) -> Self::Error;

    /// Hashes a new password at the configured cost.
    async fn hash(&self, password: Password) -> Result<PasswordHash, Self::Error>;

    /// The user's stored hash, if this is their password.
    async fn verify(
        &self,
        user: &User,
        password: &Password,
    ) -> Result<Option<PasswordHash>, Self::Error>;
}

pub struct Operations<'a, F> {
    directory: Directory,
    policy: &'a Policy,
    requester: Requester<'a>,
    session: Option<SessionId>,
    front_end: F,
}

pub struct ChangedUser {
    pub updated: Time,
    pub warnings: Vec<Warning>,
}

/// What is left to say of a deleted user or group.
pub struct Deleted {
    /// The stored rules that it was taken out of.
    pub rule_changes: Vec<RuleChange>,
    pub warnings: Vec<Warning>,
}

impl<'a, F: FrontEnd> Operations<'a, F> {
    pub fn new(
        directory: Directory,
        policy: &'a Policy,
        requester: Requester<'a>,
        front_end: F,
    ) -> Self {
        Self {
            directory,
            policy,
            requester,
            session: None,
            front_end,
        }
    }

    /// Names the requester's session, which survives a new password that it sets.
    pub fn in_session(self, session: Option<SessionId>) -> Self {
        Self { session, ..self }
    }

    pub async fn add_user(&self, new: NewUser) -> Result<User, F::Error> {
        let hash = self.approve_new_user(&new).await?;
        let access = &self.policy.settings().access;
        Ok(self.directory.add_user(&new, hash.as_ref(), access).await?)
    }

    /// Adds a user who is their own creator, with a first session unless they must have a second
    /// factor.
    pub async fn sign_up(&self, new: NewUser) -> Result<(User, Option<Token>), F::Error> {
        let hash = self.approve_new_user(&new).await?;
        let settings = self.policy.settings();
        Ok(self
            .directory
            .sign_up(&new, hash.as_ref(), settings)
            .await?)
    }

    /// Returns the hash of their password, if they have one.
    async fn approve_new_user(&self, new: &NewUser) -> Result<Option<PasswordHash>, F::Error> {
        if let Some(password) = &new.password {
            self.require_length(password)?;
        }
        self.guard(self.policy.guard_new_name(self.requester, &new.name))?;

        match &new.password {
            Some(password) => Ok(Some(self.front_end.hash(password.clone()).await?)),
            None => Ok(None),
        }
    }

    /// Whether [`change_user`](Self::change_user) sets this user's password only with the current
    /// one.
    pub fn needs_current_password(&self, user: UserId) -> bool {
        self.policy.needs_current_password(self.requester, user)
    }

    pub async fn change_user(
        &self,
        user: &User,
        change: UserChange,
    ) -> Result<ChangedUser, F::Error> {
        // The cheap refusals come first, so that they cost no bcrypt and count as no guess.
        self.guard(self.policy.guard_user_change(self.requester, user, &change))?;
        let name = checked_new_name(user, &change)?;
        if name.is_some() {
            self.require_local(user.id, "their name can be changed only there")
                .await?;
        }
        if change.password.is_some() {
            self.require_own_password(user.id).await?;
        }
        if let Some(password) = &change.password {
            self.require_length(password)?;
        }

        let checked = self.check_current_password(user, &change).await?;
        let password = match change.password {
            Some(password) => Some(self.front_end.hash(password).await?),
            None => None,
        };

        let warnings = match &name {
            Some(name) => self.policy.warnings_after_rename(&user.name, name),
            None => Vec::new(),
        };
        let update = UserUpdate {
            name,
            password,
            fields: change.fields,
            keep_session: self.session,
            is_own: self.requester.is_own_account(user.id),
            is_by_link: false,
            checked,
        };

        match self.directory.update_user(user.id, update).await? {
            Some(updated) => Ok(ChangedUser { updated, warnings }),
            // The password was replaced while it was being checked.
            None => Err(self.front_end.word(Refusal::CurrentPasswordWrong)),
        }
    }

    /// Refuses a user of a directory or a provider.
    pub async fn require_own_password(&self, user: UserId) -> Result<(), StoreError> {
        self.require_local(user, "they cannot have a password here")
            .await
    }

    async fn require_local(&self, user: UserId, consequence: &str) -> Result<(), StoreError> {
        match self.directory.tie_of(user).await? {
            Some(tie) => Err(tie.refuse(consequence)),
            None => Ok(()),
        }
    }

    /// The hash that the current password matched, or `None` if there was none to check.
    async fn check_current_password(
        &self,
        user: &User,
        change: &UserChange,
    ) -> Result<Option<PasswordHash>, F::Error> {
        let Some(current) = &change.current_password else {
            return Ok(None);
        };
        if !self.requester.is_own_account(user.id) {
            return Ok(None);
        }

        match self.front_end.verify(user, current).await? {
            Some(hash) => Ok(Some(hash)),
            None => Err(self.front_end.word(Refusal::CurrentPasswordWrong)),
        }
    }

    /// Refuses if a user who has no password yet could get no link.
    pub fn require_invitations(&self) -> Result<(), StoreError> {
        self.link_origin()?;

        // Their login is the directory's, and the sign-in page would never ask that.
        if self.policy.is_login_redirected() {
            return Err(StoreError::NotReady(
                "Users.LoginUser is redirected, so a user who has no password here gets no link: \
                 with a password of their own they could sign in without that service. If you \
                 mean that, give them a first password yourself"
                    .to_owned(),
            ));
        }
        Ok(())
    }

    fn link_origin(&self) -> Result<&str, StoreError> {
        self.policy.settings().signin_url.as_deref().ok_or_else(|| {
            let cause = "a password link needs the setting signin.url, whose page it leads to. If \
                         you have just set it, start or reload the server, or pass --config";
            StoreError::NotReady(cause.to_owned())
        })
    }

    /// A URL at which the user chooses a password, and the warnings. The URL is stored nowhere.
    pub async fn make_link(
        &self,
        user: &User,
        expires: Time,
    ) -> Result<(String, Vec<Warning>), F::Error> {
        self.guard(self.policy.guard_password_link(self.requester, user.id))?;
        self.require_own_password(user.id).await?;
        let origin = self.link_origin()?;

        let found = self.directory.user_with_hash(&user.name).await?;
        if found.is_none_or(|found| found.hash.is_none()) {
            self.require_invitations()?;
        }

        let token = self.directory.add_link(user.id, expires).await?;
        let path = SystemRoute::PasswordLink.path();
        let url = format!("{origin}{path}?token={}", token.expose());
        Ok((url, self.policy.warnings_after_link()))
    }

    /// Returns how many sessions that ended, or `None` if the user has no second factor.
    pub async fn reset_second_factor(&self, user: UserId) -> Result<Option<usize>, F::Error> {
        self.guard(self.policy.guard_second_factor_reset(self.requester, user))?;
        Ok(self.directory.reset_second_factor(user).await?)
    }

    /// Returns how many sessions that ended, or `None` if the user was disabled already.
    pub async fn disable_user(&self, user: UserId) -> Result<Option<usize>, F::Error> {
        self.guard(self.policy.guard_user_removal(self.requester, user))?;
        Ok(self.directory.set_disabled(user, true).await?)
    }

    /// Returns whether the user was disabled before.
    pub async fn enable_user(&self, user: UserId) -> Result<bool, F::Error> {
        let changed = self.directory.set_disabled(user, false).await?;
        Ok(changed.is_some())
    }

    pub async fn delete_user(&self, user: UserId) -> Result<Deleted, F::Error> {
        self.guard(self.policy.guard_user_removal(self.requester, user))?;
        let tie = self.directory.tie_of(user).await?;
        let (name, rule_changes) = self.directory.delete_user(user).await?;

        let mut warnings = self.policy.warnings_after_user_deletion(&name);
        warnings.extend(tie.map(|tie| Warning::MayLogInAgain { source: tie.source }));
        Ok(Deleted {
            rule_changes,
            warnings,
        })
    }

    /// Runs `edit` on the stored rules as they are now, and writes the result.
    pub async fn edit_rules(
        &self,
        edit: impl FnOnce(&mut Editor<'_>) -> Result<(), EditError>,
    ) -> Result<Edit, F::Error> {
        let edited = self.directory.edit_rules(self.policy, self.requester, edit);
        edited.await.map_err(|error| self.word_if_refusal(error))
    }

    /// What [`edit_rules`](Self::edit_rules) would say, with nothing written.
    pub fn preview_rules(
        &self,
        edit: impl FnOnce(&mut Editor<'_>) -> Result<(), EditError>,
    ) -> Result<Edit, F::Error> {
        let mut editor = Editor::new(self.policy);
        let previewed = edit(&mut editor).and_then(|()| editor.finish(self.requester));
        previewed.map_err(|error| self.word_if_refusal(error.into()))
    }

    fn guard(&self, verdict: Result<(), Refusal>) -> Result<(), F::Error> {
        verdict.map_err(|refusal| self.front_end.word(refusal))
    }

    fn word_if_refusal(&self, error: StoreError) -> F::Error {
        match error {
            StoreError::Edit(EditError::Refused(refusal)) => self.front_end.word(refusal),
            other => other.into(),
        }
    }

    fn require_length(&self, password: &Password) -> Result<(), StoreError> {
        let shortest = self.policy.settings().passwords.min_length;
        Ok(password.require_length(shortest)?)
    }
}

/// A name that is sent back unchanged passed no guard, so it must not undo a rename made meanwhile.
fn checked_new_name(user: &User, change: &UserChange) -> Result<Option<Name>, StoreError> {
    match change.new_name_of(user) {
        Some(name) => Ok(Some(Name::parse(name.as_str())?)),
        None => Ok(None),
    }
}
