//! The shapes of the bodies that the built-in endpoints take and give.

use serde_json::{Value, json};

/// A reference to one of [`all`].
pub(super) fn named(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

pub(super) fn array(items: Value) -> Value {
    json!({"type": "array", "items": items})
}

/// Any key beside its properties is a custom field.
fn object(required: &[&str], properties: Value) -> Value {
    let mut object = json!({"type": "object", "properties": properties});
    if !required.is_empty() {
        object["required"] = json!(required);
    }
    object
}

pub(super) fn all() -> Value {
    let id = named("Id");
    let name = named("Name");
    let time = named("Time");
    let meta = named("Meta");
    let ids = array(named("Id"));

    let text = json!({"type": "string"});
    let password = json!({"type": "string", "format": "password", "maxLength": 1024});
    let token = json!({"type": "string", "pattern": "^[0-9a-f]{32}$"});
    let code = json!({
        "type": "string",
        "description": "For a user with a second factor: a code from their app, or a recovery \
                        code. Without this key, the last six characters of the password are \
                        the code",
    });
    let inner_field = object(&["name"], json!({"name": text}));

    json!({
        "Id": {"type": "string", "format": "uuid"},
        "Name": {"type": "string", "minLength": 1, "maxLength": 255},
        "Time": {"type": "string", "format": "date-time"},
        "Meta": object(
            &["creator", "created"],
            json!({"creator": id, "created": time, "updated": time}),
        ),

        "User": object(
            &["username", "_id", "_meta"],
            json!({"username": name, "_id": id, "_meta": meta}),
        ),
        "Login": object(
            &["username", "_id", "_meta", "sessionToken"],
            json!({"username": name, "_id": id, "_meta": meta, "sessionToken": token}),
        ),
        "Credentials": object(
            &["username", "password"],
            json!({"username": name, "password": password}),
        ),
        "LoginRequest": object(
            &["username", "password"],
            json!({"username": name, "password": password, "code": code}),
        ),
        "SessionRequest": object(
            &["username"],
            json!({"username": name, "code": {"type": "string"}}),
        ),
        "UserUpdate": object(
            &[],
            json!({"username": name, "password": password, "currentPassword": password}),
        ),
        "AddedUser": object(&["_id"], json!({"_id": id})),
        "Signup": object(&["_id", "sessionToken"], json!({"_id": id, "sessionToken": token})),

        "Group": object(
            &["groupname", "name", "users", "_meta"],
            json!({"groupname": name, "name": name, "users": ids, "_meta": meta}),
        ),
        "NewGroup": object(&["groupname"], json!({"groupname": name, "users": ids})),
        "GroupUpdate": object(&[], json!({"users": ids})),
        "AddedGroup": object(&["groupname", "name"], json!({"groupname": name, "name": name})),

        "Field": object(
            &["name"],
            json!({"name": text, "custom": {"type": "boolean"}, "fields": array(inner_field)}),
        ),
        "Updated": object(&["updated"], json!({"updated": time})),
        "Version": object(&["version", "server"], json!({"version": text, "server": text})),
        "Status": object(&["status"], json!({"status": text})),
        "Error": object(&["error", "description"], json!({"error": text, "description": text})),
    })
}
