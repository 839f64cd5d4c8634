//! Lists of users, of groups, and of their fields.

use actix_web::body::BodyStream;
use actix_web::http::StatusCode;
use actix_web::web::Bytes;
use ems_domain::{ListQuery, Record};
use ems_store::{Listed, Listing};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::json;

use super::Answer;
use crate::admission::request::Admitted;
use crate::http::error::ApiError;
use crate::http::reply;

pub(super) async fn users(call: &Admitted<'_>) -> Answer {
    array(call.directory().list_users(
        ListQuery::parse(Record::User, call.request.query_string())?,
        None,
    ))
    .await
}

pub(super) async fn groups(call: &Admitted<'_>) -> Answer {
    array(call.directory().list_groups(ListQuery::parse(
        Record::Group,
        call.request.query_string(),
    )?))
    .await
}

pub(super) async fn fields(call: &Admitted<'_>, record: Record) -> Answer {
    let named = |names: &[&str]| {
        names
            .iter()
            .map(|name| json!({"name": name}))
            .collect::<Vec<_>>()
    };
    let mut fields = match record {
        Record::User => named(&["username", "_id"]),
        Record::Group => named(&["groupname", "name", "users"]),
    };
    fields.push(json!({"name": "_meta", "fields": named(&["creator", "created", "updated"])}));
    let custom = call.directory().field_names(record).await?;

    // Written one by one, since users choose how many there are.
    let custom = custom
        .into_iter()
        .map(|name| json!({"name": name, "custom": true}));
    let mut array = Vec::new();
    for field in fields.into_iter().chain(custom) {
        array.push(if array.is_empty() { b'[' } else { b',' });
        array.extend(reply::to_json(&field));
    }
    array.push(b']');
    Ok(reply::json_body(StatusCode::OK, array))
}

/// Streams a JSON array. A failure after the first batch cuts the connection, so no client takes a part for the whole.
async fn array<T: Listed + Serialize + 'static>(listing: Listing<T>) -> Answer {
    let mut writer = ArrayWriter {
        listing,
        is_empty: true,
    };
    let first = writer.next_chunk(vec![b'[']).await?;
    if writer.listing.is_finished() {
        return Ok(reply::json_body(StatusCode::OK, first));
    }
    let rest = stream::try_unfold(writer, |mut writer| async move {
        match writer.listing.is_finished() {
            true => Ok(None),
            false => writer
                .next_chunk(Vec::new())
                .await
                .map(|chunk| Some((chunk, writer))),
        }
    });
    Ok(reply::json_body(
        StatusCode::OK,
        BodyStream::new(stream::iter([Ok(first)]).chain(rest)),
    ))
}

struct ArrayWriter<T> {
    listing: Listing<T>,
    is_empty: bool,
}

impl<T: Listed + Serialize> ArrayWriter<T> {
    async fn next_chunk(&mut self, mut chunk: Vec<u8>) -> Result<Bytes, ApiError> {
        for record in self.listing.next_batch().await?.unwrap_or_default() {
            if !std::mem::take(&mut self.is_empty) {
                chunk.push(b',');
            }
            chunk.extend(reply::to_json(&record));
        }
        if self.listing.is_finished() {
            chunk.push(b']');
        }
        Ok(chunk.into())
    }
}
