//! Lists of users, of groups, and of their fields.

use actix_web::body::BodyStream;
use actix_web::http::StatusCode;
use actix_web::web::Bytes;
use ems_domain::{ListQuery, Record};
use ems_store::{Listed, Listing};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::{Value, json};

use super::Reply;
use crate::admission::Admitted;
use crate::http::error::ApiError;
use crate::http::reply;

pub(super) async fn users(admitted: &Admitted<'_>) -> Reply {
    let query = ListQuery::parse(Record::User, admitted.http.query_string())?;
    array(admitted.directory().list_users(query, None)).await
}

pub(super) async fn groups(admitted: &Admitted<'_>) -> Reply {
    let query = ListQuery::parse(Record::Group, admitted.http.query_string())?;
    array(admitted.directory().list_groups(query)).await
}

pub(super) async fn fields(admitted: &Admitted<'_>, record: Record) -> Reply {
    let custom_names = admitted.directory().field_names(record).await?;
    let custom = custom_names
        .into_iter()
        .map(|name| json!({"name": name, "custom": true}));

    // Written one by one, since users choose how many there are.
    let mut array = Vec::new();
    for field in own_fields(record).into_iter().chain(custom) {
        array.push(if array.is_empty() { b'[' } else { b',' });
        array.extend(reply::to_json(&field));
    }
    array.push(b']');

    Ok(reply::json_body(StatusCode::OK, array))
}

fn own_fields(record: Record) -> Vec<Value> {
    let named =
        |names: &[&str]| -> Vec<Value> { names.iter().map(|name| json!({"name": name})).collect() };

    let mut fields = match record {
        Record::User => named(&["username", "_id"]),
        Record::Group => named(&["groupname", "name", "users"]),
    };

    let meta = named(&["creator", "created", "updated"]);
    fields.push(json!({"name": "_meta", "fields": meta}));
    fields
}

/// Streams a JSON array. A failure after the first batch cuts the connection, so that no client
/// takes a part for the whole.
async fn array<T: Listed + Serialize + 'static>(listing: Listing<T>) -> Reply {
    let mut writer = ArrayWriter {
        listing,
        is_empty: true,
    };

    // Before the head is sent, so that a bad query still gets its status.
    let first = writer.next_chunk(vec![b'[']).await?;
    if writer.listing.is_finished() {
        return Ok(reply::json_body(StatusCode::OK, first));
    }

    let rest = stream::try_unfold(writer, |mut writer| async move {
        if writer.listing.is_finished() {
            return Ok::<_, ApiError>(None);
        }
        let chunk = writer.next_chunk(Vec::new()).await?;
        Ok(Some((chunk, writer)))
    });

    let chunks = stream::iter([Ok(first)]).chain(rest);
    Ok(reply::json_body(StatusCode::OK, BodyStream::new(chunks)))
}

struct ArrayWriter<T> {
    listing: Listing<T>,
    is_empty: bool,
}

impl<T: Listed + Serialize> ArrayWriter<T> {
    async fn next_chunk(&mut self, mut chunk: Vec<u8>) -> Result<Bytes, ApiError> {
        let batch = self.listing.next_batch().await?;

        for record in batch.unwrap_or_default() {
            if !self.is_empty {
                chunk.push(b',');
            }
            chunk.extend(reply::to_json(&record));
            self.is_empty = false;
        }

        if self.listing.is_finished() {
            chunk.push(b']');
        }
        Ok(chunk.into())
    }
}
