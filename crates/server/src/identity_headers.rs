//! The `X-EMS-` headers that tell a service who is calling. The gateway and forward auth send the same ones.

use actix_web::web::Bytes;

use percent_encoding::utf8_percent_encode;

use crate::Authentication;
use crate::access::Account;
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
    let [id, name, groups, tenant] = match &call.visitor.session {
        Some(session) => <[Bytes; 4]>::clone(
            session.account.headers.get_or_init(|| Box::new(of_account(&session.account))),
        ),
        None => [Bytes::new(), Bytes::new(), Bytes::new(), call.visitor.tenant.to_string().into()],
    };
    [how.into(), id, name, groups, encode(call.route.endpoint.key.as_str()).into(), tenant]
}

fn of_account(Account { identity: user, tenant, .. }: &Account) -> [Bytes; 4] {
    let groups: Vec<_> = user.groups.iter().map(|group| encode(group.as_str())).collect();
    [user.id.to_string(), encode(user.name.as_str()), groups.join(","), tenant.to_string()].map(Bytes::from)
}

fn encode(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).collect()
}
