//! One group: get, add, update, delete.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use ems_domain::{GroupBody, Record, UserId, quoted};
use ems_store::GroupUpdate;
use serde_json::json;

use super::{Reply, created, updated};
use crate::admission::Admitted;
use crate::http::error::ApiError;
use crate::http::reply;
use crate::operations;

pub(super) async fn get(admitted: &mut Admitted<'_>) -> Reply {
    let group = admitted.group().await?;
    Ok(reply::json(StatusCode::OK, &*group))
}

pub(super) async fn add(admitted: &mut Admitted<'_>) -> Reply {
    let body = GroupBody::parse(&admitted.body(Record::Group).await?)?;
    let name = body.name()?;
    let members = members_in(&body)?;

    let operations = operations::for_request(admitted);
    let group = operations.add_group(&name, &members, &body.fields).await?;

    let names = json!({"groupname": group.name, "name": group.name});
    Ok(created(admitted, "groups", group.name.as_str(), &names))
}

pub(super) async fn update(admitted: &mut Admitted<'_>) -> Reply {
    let body = GroupBody::parse(&admitted.body(Record::Group).await?)?;
    let group = admitted.group().await?;

    // Members sent back unchanged may have needed no right, so they must not undo a change made
    // meanwhile.
    let members = if body.changes_members_of(&group) {
        Some(members_in(&body)?)
    } else {
        None
    };

    let update = GroupUpdate {
        members,
        fields: body.fields,
    };
    let operations = operations::for_request(admitted);
    let time = operations.update_group(&group, update).await?;
    Ok(updated(time))
}

pub(super) async fn delete(admitted: &mut Admitted<'_>) -> Reply {
    let group = admitted.group().await?;

    let operations = operations::for_request(admitted);
    operations.delete_group(group.id, &group.name).await?;
    Ok(HttpResponse::NoContent().finish())
}

fn members_in(body: &GroupBody) -> Result<Vec<UserId>, ApiError> {
    let mut members = Vec::new();

    for sent in body.users.iter().flatten() {
        let Some(id) = UserId::parse(sent) else {
            let cause = format!("there is no user with the id {}", quoted(sent));
            return Err(ApiError::not_found(cause));
        };
        members.push(id);
    }

    Ok(members)
}
