//! Reading memberships. One that has expired counts for nothing, whether or not it has been swept.

use std::collections::HashMap;

use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::Bool;
use diesel_async::RunQueryDsl;
use ems_domain::{Group, Membership, Name, Time, UserId};
use uuid::Uuid;

use crate::Result;
use crate::db::pool::Tx;
use crate::db::rows::GroupRow;
use crate::db::schema::{groups, memberships};

/// Every query that asks who is a member needs this condition.
pub(crate) const IS_CURRENT: &str = "(memberships.expires IS NULL OR memberships.expires > now())";

pub(crate) async fn groups_of(tx: &mut Tx, user: UserId) -> Result<Vec<Name>> {
    let mut by_user = memberships_by_user(tx, vec![user.uuid()]).await?;
    Ok(group_names(by_user.remove(&user)))
}

pub(crate) fn group_names(memberships: Option<Vec<Membership>>) -> Vec<Name> {
    let memberships = memberships.into_iter().flatten();
    memberships.map(|membership| membership.group).collect()
}

/// By the group's name. A user who is in no group has no entry.
pub(crate) async fn memberships_by_user(
    tx: &mut Tx,
    users: Vec<Uuid>,
) -> Result<HashMap<UserId, Vec<Membership>>> {
    let rows: Vec<(Uuid, String, Option<Time>)> = memberships::table
        .inner_join(groups::table)
        .filter(memberships::user_id.eq_any(users))
        .filter(sql::<Bool>(IS_CURRENT))
        .order(groups::name_key)
        .select((memberships::user_id, groups::name, memberships::expires))
        .load(tx.conn())
        .await?;

    let mut by_user = HashMap::<UserId, Vec<Membership>>::new();
    for (user, group, until) in rows {
        let membership = Membership {
            group: Name::stored(&group),
            until,
        };
        by_user.entry(user.into()).or_default().push(membership);
    }
    Ok(by_user)
}

pub(crate) async fn with_members(tx: &mut Tx, rows: Vec<GroupRow>) -> Result<Vec<Group>> {
    let ids: Vec<_> = rows.iter().map(|row| row.id).collect();
    let members: Vec<(Uuid, Uuid, Option<Time>)> = memberships::table
        .filter(memberships::group_id.eq_any(&ids))
        .filter(sql::<Bool>(IS_CURRENT))
        .order(memberships::user_id)
        .select((
            memberships::group_id,
            memberships::user_id,
            memberships::expires,
        ))
        .load(tx.conn())
        .await?;

    let mut groups: Vec<_> = rows.into_iter().map(GroupRow::without_members).collect();
    let mut by_id: HashMap<_, _> = ids.into_iter().zip(&mut groups).collect();

    for (group, user, until) in members {
        if let Some(group) = by_id.get_mut(&group) {
            group.members.push(user.into());
            group
                .members_until
                .extend(until.map(|until| (UserId::from(user), until)));
        }
    }
    Ok(groups)
}
