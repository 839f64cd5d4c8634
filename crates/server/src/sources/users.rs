//! From what a source says of its accounts to users here: creating them, renaming them, and making
//! them follow it.

use std::slice;
use std::time::Instant;

use ems_domain::{Account, Name, UserId};
use ems_policy::Policy;
use ems_store::{Directory, NameRefusal, SourceUsers, StoreError, Tie};

use super::{Failure, Source};

pub(crate) struct Users<'a, S> {
    pub(super) source: &'a S,
    pub(crate) stored: SourceUsers<'a>,
    policy: &'a Policy,
}

impl<'a, S: Source> Users<'a, S> {
    pub(crate) fn new(source: &'a S, directory: &Directory, policy: &'a Policy) -> Self {
        Self {
            source,
            stored: directory.users_of(&source.settings().declared),
            policy,
        }
    }

    /// The user of someone who has shown that the account is theirs. It is created at their first
    /// login, and must then [`follow`](Self::follow) the account. `None` is a refusal, which is in
    /// the log.
    pub(crate) async fn user_for(&self, account: &Account) -> Result<Option<UserId>, Failure> {
        if let Some(cause) = &account.refusal {
            self.source
                .log()
                .refusal(format!("{}: {cause}", account.label()));
            return Ok(None);
        }
        if let Some(tie) = self.stored.tie_to(&account.id).await? {
            return Ok(Some(tie.user));
        }

        match self.give_name(account).await? {
            Ok(user) => Ok(Some(user)),
            Err(refusal) => {
                self.source
                    .log()
                    .refusal(about_first_login(self.source, account, &refusal));
                Ok(None)
            }
        }
    }

    /// `asked` is when the source was asked for these.
    pub(crate) async fn follow(&self, accounts: &[Account], asked: Instant) -> Result<(), Failure> {
        for account in self.stored.follow(accounts, asked).await? {
            let cause = match self.give_name(account).await {
                Ok(Ok(_)) => continue,
                Ok(Err(refusal)) => why_not(self.source, &refusal),
                Err(failure @ Failure::Store(StoreError::Database { .. })) => return Err(failure),
                Err(failure) => failure.to_string(),
            };

            let source = &self.source.settings().declared.name;
            let account = account.label();
            let line = format!("the user of {account} at {source} keeps their old name: {cause}");
            self.source.log().advice(line);
        }
        Ok(())
    }

    async fn give_name(&self, account: &Account) -> Result<Result<UserId, NameRefusal>, Failure> {
        let given = self.stored.give_name(account, self.policy).await?;

        if let Err(NameRefusal::Taken(_, Some(holder))) = &given
            && holder.is_to(&self.source.settings().declared)
            && self.free_name_of(holder).await?
        {
            return Ok(self.stored.give_name(account, self.policy).await?);
        }
        Ok(given)
    }

    /// Says whether it could. The holder may not have been checked for months, so the source is
    /// asked what has become of them.
    async fn free_name_of(&self, holder: &Tie) -> Result<bool, Failure> {
        // A provider never says that someone is gone, and people may choose their names there. So
        // nobody loses a name that they could not get back, or before their first login.
        let must_stay = self.policy.names_user(holder.username.key()) || holder.checked.is_none();
        if holder.is_to_provider() && must_stay {
            return Ok(false);
        }

        let asked = Instant::now();
        let Some(account) = self.source.ask_about(&self.stored, holder).await? else {
            return Ok(false);
        };
        self.stored.follow(slice::from_ref(&account), asked).await?;

        if account.has_name(&holder.username) {
            return Ok(false);
        }

        if self.stored.give_name(&account, self.policy).await?.is_err() {
            self.stored.make_room(holder).await?;
        }
        Ok(true)
    }
}

pub(super) fn about_first_login(
    source: &impl Source,
    account: &Account,
    refusal: &NameRefusal,
) -> String {
    let source_name = &source.settings().declared.name;
    let attach = |name: &Name| command("user attach", &[name.as_str(), source_name, &account.id]);

    let advice = match refusal {
        NameRefusal::Missing | NameRefusal::Invalid(_) => String::new(),
        NameRefusal::Taken(name, _) => {
            format!(". If that is the same person, run: {}", attach(name))
        }
        NameRefusal::Listed(name) => format!(
            ". If that rule is meant for this person, run: {} && {}",
            command("user add --no-password", &[name.as_str()]),
            attach(name)
        ),
    };
    format!("{}: {}{advice}", account.label(), why_not(source, refusal))
}

fn why_not(source: &impl Source, refusal: &NameRefusal) -> String {
    let setting = format!(
        "{}.{}",
        source.settings().declared.name,
        source.name_setting()
    );

    match refusal {
        NameRefusal::Missing => format!("{setting} finds no name for them"),
        NameRefusal::Invalid(cause) => format!("{cause} ({setting})"),
        NameRefusal::Taken(name, None) => format!("a local user has the name {}", name.quoted()),
        NameRefusal::Taken(name, Some(tie)) => {
            format!(
                "another user of {} has the name {}",
                tie.source,
                name.quoted()
            )
        }
        NameRefusal::Listed(name) => format!("a rule lists the name {}", name.quoted()),
    }
}

/// An operator pastes this into a shell, and a stranger may have chosen the name.
fn command(start: &str, arguments: &[&str]) -> String {
    let mut words = vec![format!("emsctl {start}")];

    if arguments.iter().any(|argument| argument.starts_with('-')) {
        words.push("--".to_owned());
    }
    words.extend(arguments.iter().map(|argument| shell_word(argument)));
    words.join(" ")
}

fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._@".contains(c);
    if text.chars().all(is_plain) {
        return text.to_owned();
    }

    format!("'{}'", text.replace('\'', r"'\''"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_one_argument_of_a_command() {
        let command = command("user attach", &["-x'; rm $(y)", "oidc.a", "auth0|1"]);

        assert_eq!(
            command,
            r"emsctl user attach -- '-x'\''; rm $(y)' oidc.a 'auth0|1'"
        );
    }
}
