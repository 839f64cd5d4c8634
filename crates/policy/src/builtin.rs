//! The one table of built-in endpoints. Routing, rules and the API description all read it.

use ems_domain::Record;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Builtin {
    GetUsers,
    GetUser,
    GetUserFields,
    GetUserGroups,
    AddUser,
    SignupUser,
    LoginUser,
    LogoutUser,
    UpdateUser,
    DeleteUser,
    GetGroups,
    GetGroup,
    GetGroupFields,
    AddGroup,
    UpdateGroup,
    DeleteGroup,
    GetVersion,
    GetApiJson,
    GetApiYaml,
}

use Builtin::*;

/// The endpoint, its rule key, and its request below the resource. In the order of the enum.
const TABLE: [(Builtin, &str, &str); 19] = [
    (GetUsers, "Users.GetUsers", "GET"),
    (GetUser, "Users.GetUser", "GET {id}"),
    (GetUserFields, "Users.GetUserFields", "GET fields"),
    (GetUserGroups, "Users.GetUserGroups", "GET {id}/groups"),
    (AddUser, "Users.AddUser", "POST"),
    (SignupUser, "Users.SignupUser", "POST signup"),
    (LoginUser, "Users.LoginUser", "POST login"),
    (LogoutUser, "Users.LogoutUser", "POST logout"),
    (UpdateUser, "Users.UpdateUser", "PUT {id}"),
    (DeleteUser, "Users.DeleteUser", "DELETE {id}"),
    (GetGroups, "Groups.GetGroups", "GET"),
    (GetGroup, "Groups.GetGroup", "GET {name}"),
    (GetGroupFields, "Groups.GetGroupFields", "GET fields"),
    (AddGroup, "Groups.AddGroup", "POST"),
    (UpdateGroup, "Groups.UpdateGroup", "PUT {name}"),
    (DeleteGroup, "Groups.DeleteGroup", "DELETE {name}"),
    (GetVersion, "Version.GetVersion", "GET"),
    (GetApiJson, "API.GetAPIJSONFormat", "GET apidoc.json"),
    (GetApiYaml, "API.GetAPIYAMLFormat", "GET apidoc.yaml"),
];

/// Where older clients log out.
pub(crate) const OLD_LOGOUT: &str = "POST _logout";
pub(crate) const RESOURCES: [&str; 4] = ["Users", "Groups", "Version", "API"];
/// RAD Server's own resources that we lack. A catch-all upstream must not be taken for them.
pub(crate) const ABSENT_RESOURCES: [&str; 4] = ["Installations", "Push", "EdgeModules", "SysAdmin"];

impl Builtin {
    pub fn all() -> impl Iterator<Item = Self> {
        TABLE.iter().map(|row| row.0)
    }

    pub fn key(self) -> &'static str {
        TABLE[self as usize].1
    }

    pub(crate) fn request(self) -> &'static str {
        TABLE[self as usize].2
    }

    /// The kind of record that the request's body holds, if it has one.
    pub fn body(self) -> Option<Record> {
        match self {
            AddUser | SignupUser | LoginUser | UpdateUser => Some(Record::User),
            AddGroup | UpdateGroup => Some(Record::Group),
            GetUsers | GetUser | GetUserFields | GetUserGroups | LogoutUser | DeleteUser => None,
            GetGroups | GetGroup | GetGroupFields | DeleteGroup => None,
            GetVersion | GetApiJson | GetApiYaml => None,
        }
    }

    /// Adds, updates or deletes users or groups: closed under either default.
    pub fn is_administration(self) -> bool {
        matches!(
            self,
            AddUser | UpdateUser | DeleteUser | AddGroup | UpdateGroup | DeleteGroup
        )
    }

    pub(crate) fn is_open_by_default(self) -> bool {
        matches!(self, LoginUser | GetVersion | GetApiJson | GetApiYaml)
    }

    /// A client that still holds an expired token must be able to get a new one.
    pub(crate) fn ignores_dead_token(self) -> bool {
        matches!(self, LoginUser | SignupUser)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_is_in_the_order_of_the_enum() {
        for (position, builtin) in Builtin::all().enumerate() {
            assert_eq!(builtin as usize, position);
        }
    }
}
