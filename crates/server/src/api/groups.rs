//! One group: get, add, update, delete.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use ems_domain::{GroupBody, Record, UserId, quoted};
use ems_store::GroupUpdate;
use serde_json::json;

use super::{Answer, created, updated};
use crate::admission::request::Admitted;
use crate::http::error::ApiError;
use crate::http::reply;

pub(super) async fn get(call: &mut Admitted<'_>) -> Answer {
    Ok(reply::json(StatusCode::OK, call.group().await?))
}

pub(super) async fn add(call: &mut Admitted<'_>) -> Answer {
    let body = GroupBody::parse(&call.body(Record::Group).await?)?;
    let group = call
        .directory()
        .add_group(&body.name()?, &members(&body)?, &body.fields)
        .await?;
    Ok(created(
        call,
        "groups",
        group.name.as_str(),
        &json!({"groupname": group.name, "name": group.name}),
    ))
}

pub(super) async fn update(call: &mut Admitted<'_>) -> Answer {
    let body = GroupBody::parse(&call.body(Record::Group).await?)?;
    let directory = call.directory();
    let group = call.group().await?;
    // Members sent back unchanged may have needed no right, so they must not undo a change made meanwhile.
    let members = body
        .changes_members_of(group)
        .then(|| members(&body))
        .transpose()?;
    Ok(updated(
        directory
            .update_group(
                group.id,
                GroupUpdate {
                    members,
                    fields: body.fields,
                },
            )
            .await?,
    ))
}

pub(super) async fn delete(call: &mut Admitted<'_>) -> Answer {
    call.directory()
        .delete_group(call.group().await?.id)
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

fn members(body: &GroupBody) -> Result<Vec<UserId>, ApiError> {
    let id = |sent: &String| {
        UserId::parse(sent).ok_or_else(|| {
            ApiError::not_found(format!("there is no user with the id {}", quoted(sent)))
        })
    };
    body.users.iter().flatten().map(id).collect()
}
