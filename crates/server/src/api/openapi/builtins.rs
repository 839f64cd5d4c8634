//! What each built-in endpoint takes and gives.

use ems_policy::Builtin::{self, *};
use serde_json::{Value, json};

fn schema(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn array(items: Value) -> Value {
    json!({"type": "array", "items": items})
}

/// An object that needs its first `required` properties. Any other key is a custom field.
fn object(required: usize, properties: Value) -> Value {
    let names: Vec<_> = properties
        .as_object()
        .into_iter()
        .flat_map(|properties| properties.keys().take(required))
        .collect();
    let mut object = json!({"type": "object", "properties": properties});
    if !names.is_empty() {
        object["required"] = json!(names);
    }
    object
}

fn content(schema: Value) -> Value {
    json!({"application/json": {"schema": schema}})
}

pub(super) fn schemas() -> Value {
    let (text, id, name, time) = (
        json!({"type": "string"}),
        schema("Id"),
        schema("Name"),
        schema("Time"),
    );
    let (password, token) = (
        json!({"type": "string", "format": "password", "maxLength": 1024}),
        json!({"type": "string", "pattern": "^[0-9a-f]{32}$"}),
    );
    json!({
        "Id": {"type": "string", "format": "uuid"},
        "Name": {"type": "string", "minLength": 1, "maxLength": 255},
        "Time": {"type": "string", "format": "date-time"},
        "Meta": object(2, json!({"creator": id, "created": time, "updated": time})),
        "User": object(3, json!({"username": name, "_id": id, "_meta": schema("Meta")})),
        "Login": object(4, json!({"username": name, "_id": id, "_meta": schema("Meta"), "sessionToken": token})),
        "Credentials": object(2, json!({"username": name, "password": password})),
        "UserUpdate": object(0, json!({"username": name, "password": password, "currentPassword": password})),
        "AddedUser": object(1, json!({"_id": id})),
        "Signup": object(2, json!({"_id": id, "sessionToken": token})),
        "Group": object(4, json!({"groupname": name, "name": name, "users": array(id.clone()), "_meta": schema("Meta")})),
        "NewGroup": object(1, json!({"groupname": name, "users": array(id.clone())})),
        "GroupUpdate": object(0, json!({"users": array(id.clone())})),
        "AddedGroup": object(2, json!({"groupname": name, "name": name})),
        "Field": object(1, json!({"name": text, "custom": {"type": "boolean"}, "fields": array(object(1, json!({"name": text})))})),
        "Updated": object(1, json!({"updated": time})),
        "Version": object(2, json!({"version": text, "server": text})),
        "Error": object(2, json!({"error": text, "description": text})),
    })
}

pub(super) fn operation(builtin: Builtin) -> Value {
    let any = || Some(json!({"type": "object"}));
    let (summary, body, status, reply) = match builtin {
        GetUsers => ("List users", None, 200, Some(array(schema("User")))),
        GetUser => (
            "Get a user; the id may be \"me\"",
            None,
            200,
            Some(schema("User")),
        ),
        GetUserFields => (
            "List the fields that users have",
            None,
            200,
            Some(array(schema("Field"))),
        ),
        GetUserGroups => (
            "List a user's groups",
            None,
            200,
            Some(array(schema("Name"))),
        ),
        AddUser => (
            "Add a user",
            Some("Credentials"),
            201,
            Some(schema("AddedUser")),
        ),
        SignupUser => (
            "Sign up, and start a session",
            Some("Credentials"),
            201,
            Some(schema("Signup")),
        ),
        LoginUser => ("Log in", Some("Credentials"), 201, Some(schema("Login"))),
        LogoutUser => ("End this session", None, 200, any()),
        UpdateUser => (
            "Change a user; null removes a field",
            Some("UserUpdate"),
            200,
            Some(schema("Updated")),
        ),
        DeleteUser => ("Delete a user", None, 204, None),
        GetGroups => ("List groups", None, 200, Some(array(schema("Group")))),
        GetGroup => ("Get a group", None, 200, Some(schema("Group"))),
        GetGroupFields => (
            "List the fields that groups have",
            None,
            200,
            Some(array(schema("Field"))),
        ),
        AddGroup => (
            "Add a group",
            Some("NewGroup"),
            201,
            Some(schema("AddedGroup")),
        ),
        UpdateGroup => (
            "Change a group; users replaces its members",
            Some("GroupUpdate"),
            200,
            Some(schema("Updated")),
        ),
        DeleteGroup => ("Delete a group", None, 204, None),
        GetVersion => (
            "Get the versions of the protocol and the server",
            None,
            200,
            Some(schema("Version")),
        ),
        GetApiJson | GetApiYaml => ("Get this description", None, 200, any()),
    };
    let mut success = json!({"description": "Done"});
    match (reply, builtin) {
        (Some(_), GetApiYaml) => success["content"] = json!({"application/yaml": {}}),
        (Some(reply), _) => success["content"] = content(reply),
        (None, _) => {}
    }
    if matches!(builtin, AddUser | SignupUser | AddGroup) {
        success["headers"] = json!({"Location": {"required": true, "schema": {"type": "string"}}});
    }
    let mut operation = json!({"summary": summary, "responses": {status.to_string(): success}});
    for (status, meaning, _) in ERRORS
        .iter()
        .filter(|(.., needs_body)| body.is_some() || !needs_body)
    {
        operation["responses"][status] =
            json!({"description": meaning, "content": content(schema("Error"))});
    }
    if let Some(body) = body {
        operation["requestBody"] = json!({"required": true, "content": content(schema(body))});
    }
    if matches!(builtin, GetUsers | GetGroups) {
        operation["parameters"] = list_parameters();
    }
    operation
}

/// The status, its meaning, and whether only a request with a body can get it.
const ERRORS: [(&str, &str, bool); 8] = [
    ("400", "The path, query or body is bad", false),
    (
        "401",
        "A key, token or password is wrong, or a rule refuses the caller",
        false,
    ),
    ("403", "A rule refuses this user", false),
    (
        "404",
        "There is no such record, or the ApplicationID is wrong",
        false,
    ),
    ("409", "The name is taken", true),
    ("413", "The body or the stored fields are too large", true),
    ("429", "There were too many attempts", false),
    (
        "503",
        "The database is away, or the server is overloaded",
        false,
    ),
];

fn list_parameters() -> Value {
    let (text, count) = (
        json!({"type": "string"}),
        json!({"type": "integer", "format": "int64", "minimum": 0}),
    );
    let parameters = [
        (
            "where",
            "A JSON object of conditions, such as {\"age\":{\"$gte\":18}}",
            &text,
        ),
        (
            "order",
            "Fields with commas between them, such as city,-age",
            &text,
        ),
        ("skip", "How many records to pass over", &count),
        ("limit", "The most records to return", &count),
    ];
    parameters.iter().map(|(name, description, schema)| json!({"name": name, "in": "query", "description": description, "schema": schema})).collect()
}
