//! What an entry says of a person, and whether the settings admit them.

use chrono::Utc;
use ems_config::{Admit, Dn, LdapKind, LdapSettings};
use ems_domain::{Account, Name};
use uuid::Uuid;

use crate::entry::Entry;
use crate::groups::Nesting;
use crate::{Connection, Result};

/// The bit of `userAccountControl`.
const ACCOUNT_DISABLED: i64 = 2;

/// Windows counts 100 ns since 1601.
const TICKS_PER_SECOND: i64 = 10_000_000;
const SECONDS_BEFORE_1970: i64 = 11_644_473_600;

/// The `pwdAccountLockedTime` of an operator's lock. Any other is a lockout, which a stranger can
/// cause by guessing, and so must end no session.
const LOCKED_FOR_GOOD: &str = "000001010000Z";

pub struct Person {
    pub dn: Dn,
    /// The directory's groups that they are in. A nested one is here only if it leads to a group
    /// that is configured.
    pub groups: Vec<Dn>,
    pub account: Account,
    /// The account is open and its entry names no group, which may be for lack of a right.
    pub(crate) may_hide_groups: bool,
}

/// What a search for people asks for.
pub(crate) fn attributes(settings: &LdapSettings) -> Vec<&str> {
    let mut attributes = vec![
        settings.id_attribute.as_str(),
        &settings.name_attribute,
        &settings.groups_attribute,
        &settings.password_changed_attribute,
    ];

    match settings.kind {
        LdapKind::ActiveDirectory => attributes.extend([
            "userAccountControl",
            "accountExpires",
            "objectSid",
            "primaryGroupID",
        ]),
        LdapKind::OpenLdap => attributes.push("pwdAccountLockedTime"),
    }
    attributes
}

fn has_binary_ids(settings: &LdapSettings) -> bool {
    settings.id_attribute.eq_ignore_ascii_case("objectGUID")
}

/// A GUID is spelt as Windows shows it.
pub(crate) fn id_of(settings: &LdapSettings, entry: &Entry) -> Option<String> {
    let [value] = entry.values(&settings.id_attribute) else {
        return None;
    };
    if has_binary_ids(settings) {
        return Some(Uuid::from_slice_le(value).ok()?.to_string());
    }

    let declared = &settings.source.declared;
    declared.parse_id(str::from_utf8(value).ok()?).ok()
}

/// The id as the directory holds it.
pub(crate) fn value_of_id(settings: &LdapSettings, id: &str) -> Vec<u8> {
    match Uuid::try_parse(id) {
        Ok(guid) if has_binary_ids(settings) => guid.to_bytes_le().to_vec(),
        _ => id.as_bytes().to_vec(),
    }
}

impl Connection<'_> {
    pub(crate) fn person(&self, entry: &Entry, nesting: &Nesting) -> Result<Person> {
        let settings = self.settings();
        let dn = self.dn_of(entry)?;

        let Some(id) = id_of(settings, entry) else {
            let cause = format!(
                "{dn} has no {} that is one text or GUID, or bind_dn may not read it",
                settings.id_attribute
            );
            return Err(self.client.error("id_attribute", cause));
        };

        let closed = match settings.kind {
            LdapKind::ActiveDirectory => self.why_closed_in_windows(entry)?,
            LdapKind::OpenLdap => why_closed_in_openldap(entry),
        };

        // A fault in their groups must not keep a closed account open here.
        let mut groups = match self.groups_of(entry) {
            Err(_) if closed.is_some() => Vec::new(),
            read => read?,
        };
        let may_hide_groups = groups.is_empty() && closed.is_none();

        if settings.kind == LdapKind::ActiveDirectory {
            groups.extend(nesting.with_sid(&self.primary_group(entry)?).cloned());
        }
        let groups = nesting.around(groups);

        let password_stamp = entry.text(&settings.password_changed_attribute);
        let account = Account {
            id,
            name: name_in(entry, &dn, &settings.name_attribute),
            groups: our_groups(settings, &groups),
            password_stamp: password_stamp.map(|stamp| stamp.escape_default().to_string()),
            refusal: closed
                .map(str::to_owned)
                .or_else(|| why_not_admitted(settings, &groups)),
        };
        Ok(Person {
            dn,
            groups,
            account,
            may_hide_groups,
        })
    }

    /// Its SID, which is the user's with another last number.
    fn primary_group(&self, entry: &Entry) -> Result<Vec<u8>> {
        let number = self.required_number(entry, "primaryGroupID")? as u32;

        let own = entry.values("objectSid").first();
        let Some((domain, _)) = own.and_then(|sid| sid.split_last_chunk::<4>()) else {
            return Err(self.unreadable(entry, "objectSid"));
        };
        Ok([domain, &number.to_le_bytes()].concat())
    }

    fn why_closed_in_windows(&self, entry: &Entry) -> Result<Option<&'static str>> {
        if self.required_number(entry, "userAccountControl")? & ACCOUNT_DISABLED != 0 {
            return Ok(Some("the account is disabled"));
        }

        // Both 0 and the largest number mean never.
        let ticks = entry.number("accountExpires").unwrap_or(0);
        let expires = ticks / TICKS_PER_SECOND - SECONDS_BEFORE_1970;
        let has_expired = ticks != 0 && expires <= Utc::now().timestamp();
        Ok(has_expired.then_some("the account has expired"))
    }

    fn required_number(&self, entry: &Entry, attribute: &str) -> Result<i64> {
        let number = entry.number(attribute);
        number.ok_or_else(|| self.unreadable(entry, attribute))
    }

    fn unreadable(&self, entry: &Entry, attribute: &str) -> crate::Error {
        let cause = format!(
            "this account may not read {attribute} of {}, or kind is not \"active-directory\"",
            entry.dn
        );
        self.client.error("bind_dn", cause)
    }
}

fn why_closed_in_openldap(entry: &Entry) -> Option<&'static str> {
    let is_locked = entry.text("pwdAccountLockedTime") == Some(LOCKED_FOR_GOOD);
    is_locked.then_some("the account is locked")
}

fn why_not_admitted(settings: &LdapSettings, groups: &[Dn]) -> Option<String> {
    let Admit::Only(admitted) = &settings.admit else {
        return None;
    };
    if admitted.iter().any(|group| groups.contains(group)) {
        return None;
    }

    let source = &settings.source.declared.name;
    Some(format!("the account is in no group of {source}.admit"))
}

fn our_groups(settings: &LdapSettings, theirs: &[Dn]) -> Vec<Name> {
    let mapped = settings.groups.iter().filter(|(dn, _)| theirs.contains(dn));
    mapped.map(|(_, ours)| ours.clone()).collect()
}

/// Several values come in no order, so the choice must not depend on one.
fn name_in(entry: &Entry, dn: &Dn, attribute: &str) -> Option<String> {
    let names = entry.texts(attribute);
    let chosen = names.min_by_key(|name| (!dn.is_named(name), *name));
    chosen.map(str::to_owned)
}
