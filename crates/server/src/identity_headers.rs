//! The `X-EMS-` headers that tell a service who is calling. The gateway and forward auth send the same ones.

use actix_web::web::Bytes;
use ems_domain::Identity;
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
    let [id, name, groups] = call.visitor.caller().user.map(of_user).unwrap_or_default();
    [
        how.into(),
        id,
        name,
        groups,
        encode(call.route.endpoint.key.as_str()).into(),
        call.visitor.tenant.to_string().into(),
    ]
}

fn of_user(user: &Identity) -> [Bytes; 3] {
    let groups: Vec<_> = user.groups.iter().map(|group| encode(group.as_str())).collect();
    [user.id.to_string(), encode(user.name.as_str()), groups.join(",")].map(Bytes::from)
}

fn encode(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).collect()
}
