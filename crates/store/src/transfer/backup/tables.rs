//! Which tables and columns a backup holds, which it leaves out, and what a restore does to them.

pub(super) struct Table {
    pub(super) name: &'static str,
    pub(super) columns: &'static str,
    /// Of the rows in the file.
    pub(super) order: &'static str,
}

/// Each after those that it refers to.
pub(super) static TABLES: [Table; 9] = [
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
        columns: "group_id, user_id, tenant_id",
        order: "group_id, user_id",
    },
    Table {
        name: "rules",
        columns: "key_folded, key, public, users, groups",
        order: "key_folded",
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
    "rules",
];

/// In the order in which a restore empties them. The deletion cascades to the tables that belong
/// to a user or a tenant.
pub(super) const EMPTIED_BY_RESTORE: &[&str] = &[
    "sessions",
    "memberships",
    "groups",
    "users",
    "tenants",
    "rules",
];
