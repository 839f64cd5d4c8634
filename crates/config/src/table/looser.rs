//! Whether a setting's new value protects less than its old one. Each setting in the table names
//! one of these functions.

use ems_policy::{DefaultAccess, SecretSet};
use secrecy::{ExposeSecret, SecretString};

pub(super) fn never<T>(_: &T, _: &T) -> bool {
    false
}

pub(super) fn if_changed<T: PartialEq>(old: &T, new: &T) -> bool {
    old != new
}

pub(super) fn if_lower<T: PartialOrd>(old: &T, new: &T) -> bool {
    new < old
}

pub(super) fn if_higher<T: PartialOrd>(old: &T, new: &T) -> bool {
    new > old
}

/// For a limit where 0 is none.
pub(super) fn if_more_attempts(old: &usize, new: &usize) -> bool {
    *old != 0 && (*new == 0 || new > old)
}

/// `None` is no limit.
pub(super) fn if_wider<T: PartialOrd>(old: &Option<T>, new: &Option<T>) -> bool {
    old.is_some() && (new.is_none() || new > old)
}

pub(super) fn if_narrower<T: PartialOrd>(old: &Option<T>, new: &Option<T>) -> bool {
    if_wider(new, old)
}

pub(super) fn if_public(old: &DefaultAccess, new: &DefaultAccess) -> bool {
    *old == DefaultAccess::Closed && *new == DefaultAccess::Public
}

pub(super) fn if_extended<L: AsRef<[String]>>(old: &L, new: &L) -> bool {
    new.as_ref().iter().any(|item| !old.as_ref().contains(item))
}

pub(super) fn if_shortened<L: AsRef<[String]>>(old: &L, new: &L) -> bool {
    if_extended(new, old)
}

/// For what is off when it is unset.
pub(super) fn if_replaced<T: PartialEq>(old: &Option<T>, new: &Option<T>) -> bool {
    new.is_some() && old != new
}

pub(super) fn if_token_replaced(old: &SecretSet, new: &SecretSet) -> bool {
    new.is_set() && old != new
}

pub(super) fn if_secret_changed(old: &Option<SecretString>, new: &Option<SecretString>) -> bool {
    let old = old.as_ref().map(ExposeSecret::expose_secret);
    let new = new.as_ref().map(ExposeSecret::expose_secret);
    old != new
}
