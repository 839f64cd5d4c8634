//! The `X-EMS-` headers that tell a service who is calling. The gateway and forward auth send the same ones.

use std::fmt::{Display, Write, from_fn};

use actix_web::web::{Bytes, BytesMut};
use ems_domain::Identity;

use percent_encoding::utf8_percent_encode;

use crate::Authentication;

use crate::admission::request::Admitted;
use crate::api::RESERVED;

pub(crate) const NAMES: [&str; 6] = [
    "x-ems-auth",
    "x-ems-user-id",
    "x-ems-user-name",
    "x-ems-groups",
    "x-ems-endpoint",
    "x-ems-tenant",
];

/// The values for [`NAMES`], empty where there is none. All are ASCII.
pub(crate) fn values(call: &Admitted<'_>) -> [Bytes; 6] {
    let how = match call.visitor.authentication() {
        Authentication::Master => "master",
        Authentication::User => "user",
        Authentication::Anonymous => "anonymous",
    };
    // All in one buffer, since this runs for every forwarded request.
    let mut buffer = BytesMut::with_capacity(256);
    let mut value = |text: &dyn Display| {
        let _infallible = write!(buffer, "{text}");
        buffer.split().freeze()
    };
    let [id, name, groups] = match call.visitor.caller().user {
        Some(user) => [
            value(&user.id),
            value(&encode(user.name.as_str())),
            value(&groups(call, user)),
        ],
        None => Default::default(),
    };
    [
        how.into(),
        id,
        name,
        groups,
        value(&encode(call.route.endpoint.key.as_str())),
        value(&call.visitor.tenant),
    ]
}

/// The user's groups, or those of them that the resource's `send_groups` lists.
pub(crate) fn groups(call: &Admitted<'_>, user: &Identity) -> impl Display {
    let wanted = call
        .snapshot
        .settings
        .send_groups
        .get(call.route.endpoint.key.folded_resource());
    from_fn(move |out| {
        let sent = user
            .groups
            .iter()
            .filter(|group| wanted.is_none_or(|wanted| wanted.contains(group.key())));
        for (position, group) in sent.enumerate() {
            let separator = if position > 0 { "," } else { "" };
            write!(out, "{separator}{}", encode(group.as_str()))?;
        }
        Ok(())
    })
}

fn encode(text: &str) -> impl Display {
    utf8_percent_encode(text, RESERVED)
}
