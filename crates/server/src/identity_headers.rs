//! The `X-EMS-` headers that tell a service who is calling. The gateway and forward auth send the same ones.

use std::fmt::{self, Display, Formatter, Write, from_fn};

use actix_web::web::{Bytes, BytesMut};
use ems_domain::Name;

use percent_encoding::utf8_percent_encode;

use crate::Authentication;

use crate::api::RESERVED;
use crate::call::Admitted;

pub(crate) const NAMES: [&str; 6] =
    ["x-ems-auth", "x-ems-user-id", "x-ems-user-name", "x-ems-groups", "x-ems-endpoint", "x-ems-tenant"];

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
            value(&from_fn(|out| write_list(out, &user.groups))),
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

fn write_list(out: &mut Formatter<'_>, names: &[Name]) -> fmt::Result {
    names.iter().enumerate().try_for_each(|(position, name)| {
        write!(out, "{}{}", if position > 0 { "," } else { "" }, encode(name.as_str()))
    })
}

fn encode(text: &str) -> impl Display {
    utf8_percent_encode(text, RESERVED)
}
