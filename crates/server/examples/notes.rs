//! A resource that leaves access to the rules, with named endpoints, path parameters, a JSON body
//! and shared state.

use std::collections::BTreeMap;

use ems_server::actix_web::web::{Data, Json, Path};
use ems_server::{Context, Error, Resource, Server};
use parking_lot::Mutex;
use serde_json::{Value, json};

/// By tenant and title.
type Notes = Data<Mutex<BTreeMap<(String, String), Value>>>;

async fn write(
    context: Context,
    notes: Notes,
    title: Path<String>,
    text: Json<String>,
) -> Result<Json<Value>, Error> {
    let author = context.require_user("a note needs an author")?;
    let groups: Vec<_> = author.groups().collect();
    let note = json!({"title": *title, "text": *text, "author": author.name(), "groups": groups});

    let key = (context.tenant(), title.into_inner());
    notes.lock().insert(key, note.clone());
    Ok(Json(note))
}

async fn read(context: Context, notes: Notes, title: Path<String>) -> Result<Json<Value>, Error> {
    let key = (context.tenant(), title.into_inner());

    match notes.lock().get(&key) {
        Some(note) => Ok(Json(note.clone())),
        None => Err(Error::not_found("there is no such note")),
    }
}

fn main() -> std::process::ExitCode {
    let notes = Resource::new("Notes")
        .endpoint("Read", "GET {title}", read)
        .endpoint("Write", "PUT {title}", write);

    Server::new()
        .app_data(Notes::default())
        .resource(notes)
        .run()
}
