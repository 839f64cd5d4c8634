//! `user import` and `user export`.

mod columns;
mod files;
mod flags;
mod passwords;
mod round_trips;

use ems_testkit::{Program, Site};
use serde_json::{Value, json};

/// `user import`, with this file on its standard input.
fn import(site: &Site, file: impl AsRef<[u8]>) -> Program {
    import_with(site, "", file)
}

fn import_with(site: &Site, options: &str, file: impl AsRef<[u8]>) -> Program {
    site.ctl(&format!("user import - {options}")).stdin(file)
}

/// The exported users, less what differs from one import to the next.
fn imported(site: &Site) -> Vec<Value> {
    let strip = |line| {
        let mut user: Value = serde_json::from_str(line).unwrap();
        let fields = user.as_object_mut().unwrap();
        fields.retain(|key, _| !key.starts_with('_'));
        user
    };

    let export = site.ctl("user export --json").ok().stdout;
    export.lines().map(strip).collect()
}

/// Of [`ems_testkit::PASSWORD`].
fn bcrypt_hash(site: &Site) -> String {
    site.add_user("source");
    site.database
        .sql("DELETE FROM ems.users RETURNING password_hash")
}

/// The same user as CSV and as JSON Lines.
fn in_both_formats(column: &str, value: &str) -> [String; 2] {
    [
        format!("username;{column}\nana;{value}\n"),
        json!({"username": "ana", column: value}).to_string(),
    ]
}

fn disabled_users(site: &Site) -> String {
    site.database
        .sql("SELECT string_agg(name, ' ' ORDER BY name) FROM ems.users WHERE disabled")
}
