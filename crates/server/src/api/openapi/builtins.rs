//! What each built-in endpoint takes and gives.

use ems_policy::Builtin::{self, *};
use serde_json::{Value, json};

use super::schemas::{array, named};

const ERROR_STATUSES: [(&str, &str); 8] = [
    ("400", "The path, query or body is bad"),
    (
        "401",
        "A key, token, password or code is wrong, or a rule refuses the caller",
    ),
    ("403", "A rule refuses this user"),
    (
        "404",
        "There is no such record, or the ApplicationID is wrong",
    ),
    (
        "409",
        "The name is taken, or only the user's directory or provider may do this",
    ),
    ("413", "The body or the stored fields are too large"),
    ("429", "There were too many attempts"),
    ("503", "The database is away, or the server is overloaded"),
];

pub(super) fn operation(builtin: Builtin) -> Value {
    let body = request_schema(builtin);

    let mut errors = vec!["400", "401", "403", "404", "429", "503"];
    if body.is_some() {
        errors.extend(["409", "413"]);
    }
    // A source may decide who is in the group.
    if builtin == DeleteGroup {
        errors.push("409");
    }

    let mut responses = error_responses(&errors);
    responses[success_status(builtin)] = success(builtin);
    responses.sort_all_objects();

    let mut operation = json!({"summary": summary(builtin), "responses": responses});
    if let Some(body) = body {
        operation["requestBody"] = json!({"required": true, "content": json_content(body)});
    }
    if matches!(builtin, GetUsers | GetGroups) {
        operation["parameters"] = list_parameters();
    }
    operation
}

pub(super) fn error_responses(statuses: &[&str]) -> Value {
    let mut responses = json!({});

    for (status, meaning) in ERROR_STATUSES {
        if statuses.contains(&status) {
            let content = json_content(named("Error"));
            responses[status] = json!({"description": meaning, "content": content});
        }
    }
    responses
}

fn summary(builtin: Builtin) -> &'static str {
    match builtin {
        GetUsers => "List users",
        GetUser => "Get a user; the id may be \"me\"",
        GetUserFields => "List the fields that users have",
        GetUserGroups => "List a user's groups",
        AddUser => "Add a user",
        SignupUser => "Sign up, and start a session",
        LoginUser => "Log in",
        LogoutUser => "End this session",
        UpdateUser => "Change a user; null removes a field",
        DeleteUser => "Delete a user",
        GetGroups => "List groups",
        GetGroup => "Get a group",
        GetGroupFields => "List the fields that groups have",
        AddGroup => "Add a group",
        UpdateGroup => "Change a group; users replaces its members",
        DeleteGroup => "Delete a group",
        GetVersion => "Get the versions of the protocol and the server",
        GetApiJson | GetApiYaml => "Get this description",
    }
}

fn request_schema(builtin: Builtin) -> Option<Value> {
    match builtin {
        AddUser | SignupUser => Some(named("Credentials")),
        LoginUser => Some(named("LoginRequest")),
        UpdateUser => Some(named("UserUpdate")),
        AddGroup => Some(named("NewGroup")),
        UpdateGroup => Some(named("GroupUpdate")),
        GetUsers | GetUser | GetUserFields | GetUserGroups | LogoutUser | DeleteUser => None,
        GetGroups | GetGroup | GetGroupFields | DeleteGroup => None,
        GetVersion | GetApiJson | GetApiYaml => None,
    }
}

fn success_status(builtin: Builtin) -> &'static str {
    match builtin {
        AddUser | SignupUser | LoginUser | AddGroup => "201",
        DeleteUser | DeleteGroup => "204",
        GetUsers | GetUser | GetUserFields | GetUserGroups | LogoutUser | UpdateUser => "200",
        GetGroups | GetGroup | GetGroupFields | UpdateGroup => "200",
        GetVersion | GetApiJson | GetApiYaml => "200",
    }
}

fn success(builtin: Builtin) -> Value {
    let mut success = json!({"description": "Done"});

    if let Some(content) = reply_content(builtin) {
        success["content"] = content;
    }
    if matches!(builtin, AddUser | SignupUser | AddGroup) {
        success["headers"] = json!({"Location": {"required": true, "schema": {"type": "string"}}});
    }
    success
}

fn reply_content(builtin: Builtin) -> Option<Value> {
    let schema = match builtin {
        GetUsers => array(named("User")),
        GetUser => named("User"),
        GetUserFields | GetGroupFields => array(named("Field")),
        GetUserGroups => array(named("Name")),
        AddUser => named("AddedUser"),
        SignupUser => named("Signup"),
        LoginUser => named("Login"),
        UpdateUser | UpdateGroup => named("Updated"),
        GetGroups => array(named("Group")),
        GetGroup => named("Group"),
        AddGroup => named("AddedGroup"),
        GetVersion => named("Version"),
        LogoutUser | GetApiJson => json!({"type": "object"}),

        GetApiYaml => return Some(json!({"application/yaml": {}})),
        DeleteUser | DeleteGroup => return None,
    };

    Some(json_content(schema))
}

pub(super) fn json_content(schema: Value) -> Value {
    json!({"application/json": {"schema": schema}})
}

fn list_parameters() -> Value {
    let text = json!({"type": "string"});
    let count = json!({"type": "integer", "format": "int64", "minimum": 0});

    json!([
        in_query(
            "where",
            r#"A JSON object of conditions, such as {"age":{"$gte":18}}"#,
            &text
        ),
        in_query(
            "order",
            "Fields with commas between them, such as city,-age",
            &text
        ),
        in_query("skip", "How many records to pass over", &count),
        in_query("limit", "The most records to return", &count),
    ])
}

fn in_query(name: &str, description: &str, schema: &Value) -> Value {
    json!({"name": name, "in": "query", "description": description, "schema": schema})
}
