//! Which tables and columns a backup holds, which it leaves out, and what a restore does to them.

pub(super) struct Table {
    pub(super) name: &'static str,
    pub(super) columns: &'static str,
    /// Of the rows in the file.
    pub(super) order: &'static str,
}

/// Each after those that it refers to.
pub(super) static TABLES: [Table; 12] = [
    Table {
        name: "tenants",
        columns: "id, name, name_key, secret_hash, disabled, created",
        order: "id",
    },
    Table {
        name: "users",
        columns: "id, tenant_id, name, name_key, password_hash, disabled, fields, \
                  creator, created, updated",
        order: "position",
    },
    Table {
        name: "groups",
        columns: "id, tenant_id, name, name_key, fields, creator, created, updated",
        order: "position",
    },
    Table {
        name: "memberships",
        columns: "group_id, user_id, tenant_id, expires",
        order: "group_id, user_id",
    },
    Table {
        name: "rules",
        columns: "key_folded, key, public, users, groups",
        order: "key_folded",
    },
    Table {
        name: "tokens",
        columns: "token_hash, id, user_id, name, scope, self_made, created, expires, last_used",
        order: "id",
    },
    Table {
        name: "second_factors",
        columns: "user_id, secret, last_step, recovery_codes, created",
        order: "user_id",
    },
    Table {
        name: "ties",
        columns: "user_id, tenant_id, source, issuer, external_id, given_groups, password_stamp, \
                  disabled_by_source, tokens_suspended, checked, refresh_token",
        order: "user_id",
    },
    Table {
        name: "known_addresses",
        columns: "user_id, address, last_login",
        order: "user_id, address",
    },
    Table {
        name: "imported_users",
        columns: "tenant_id, user_id, source_name, fields, gone",
        order: "tenant_id, user_id",
    },
    Table {
        name: "imported_groups",
        columns: "tenant_id, group_id, source_name, fields, members",
        order: "tenant_id, group_id",
    },
    Table {
        name: "audit",
        columns: "at, tenant_id, actor_kind, actor_name, actor_id, address, action, \
                  subject, mentions, before, after",
        order: "id",
    },
];

/// In the order in which a restore locks them.
pub(super) const LOCKED_BY_RESTORE: &[&str] = &[
    "tenants",
    "groups",
    "users",
    "memberships",
    "sessions",
    "site_cookies",
    "rules",
];

/// In the order in which a restore empties them. The deletion cascades to the tables that belong
/// to a user or a tenant.
pub(super) const EMPTIED_BY_RESTORE: &[&str] = &[
    "sessions",
    "site_cookies",
    "memberships",
    "groups",
    "users",
    "tenants",
    "rules",
];

// The lists below say what is left out on purpose. The tests hold all of this file's lists against
// a migrated database, so that no table or column can be left out by mistake.

#[cfg(test)]
struct Omission {
    name: &'static str,
    reason: &'static str,
}

/// Not in a backup, whatever their columns.
#[cfg(test)]
const OMITTED_TABLES: &[Omission] = &[
    Omission {
        name: "sessions",
        reason: "a restore ends every session, and must not revive one that has been ended",
    },
    Omission {
        name: "site_cookies",
        reason: "each ends with its session",
    },
    Omission {
        name: "signin_codes",
        reason: "each lasts a minute, and is of no use without its session",
    },
    Omission {
        name: "code_prompts",
        reason: "each lasts for minutes, and must not outlive a new password",
    },
    Omission {
        name: "password_links",
        reason: "a restore must not revive one that has been spent",
    },
    Omission {
        name: "spent_states",
        reason: "each matters only for the minutes that a sign-in at a provider may take",
    },
    Omission {
        name: "rechecks",
        reason: "it only keeps the running servers from asking a directory at the same time",
    },
    Omission {
        name: "attempts",
        reason: "they count only for the throttle's window, and are then swept",
    },
    Omission {
        name: "recorded_policy",
        reason: "it copies a part of the configuration, and a server writes it again as it starts",
    },
    Omission {
        name: "servers",
        reason: "it holds the leases of the servers that run on this database at the moment",
    },
    Omission {
        name: "graces",
        reason: "it says until when those servers may answer without a lease",
    },
    Omission {
        name: "reloads",
        reason: "they are requests to those servers, and expire within seconds",
    },
    Omission {
        name: "changes",
        reason: "they only tell running servers what to drop from their caches",
    },
    Omission {
        name: "head",
        reason: "it numbers this database's changes, and running servers follow that number",
    },
    Omission {
        name: "__diesel_schema_migrations",
        reason: "it describes this database's schema, which a restore does not change",
    },
];

/// Not in a backup, though their table is. A restore gives them their default.
#[cfg(test)]
const OMITTED_COLUMNS: &[Omission] = &[
    Omission {
        name: "users.position",
        reason: "only its order matters, which the order of the rows in the file keeps",
    },
    Omission {
        name: "groups.position",
        reason: "only its order matters, which the order of the rows in the file keeps",
    },
    Omission {
        name: "second_factors.wrong_codes",
        reason: "like the failed logins, they are about the moment",
    },
    Omission {
        name: "second_factors.wait_until",
        reason: "it follows from the wrong codes",
    },
    Omission {
        name: "ties.refreshed",
        reason: "without it, a restored user is checked at once",
    },
    Omission {
        name: "ties.refreshing_until",
        reason: "it is about a request that a server is making at the moment",
    },
    Omission {
        name: "audit.id",
        reason: "restored entries are added to the database's own, whose ids they must not take",
    },
    Omission {
        name: "audit.txid",
        reason: "a transaction's number means nothing in another cluster, and a restore tells \
                 the entries that it added by its own number",
    },
];

/// A restore removes none of their rows: the audit trail must show what happened since the backup,
/// and the others are about this database and its running servers, not about the restored data.
#[cfg(test)]
const KEPT_BY_RESTORE: &[&str] = &[
    "audit",
    "attempts",
    "signin_codes",
    "spent_states",
    "rechecks",
    "recorded_policy",
    "servers",
    "graces",
    "reloads",
    "changes",
    "head",
    "__diesel_schema_migrations",
];

#[cfg(test)]
mod tests;
