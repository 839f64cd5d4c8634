//! The `X-EMS-` headers that tell a service who is calling. The gateway and forward auth send the
//! same ones.

use std::fmt::{Display, Write, from_fn};

use actix_web::web::{Bytes, BytesMut};
use ems_config::SiteSettings;
use ems_domain::{Identity, Name};
use hyper::header::HeaderName;
use percent_encoding::utf8_percent_encode;

use super::{Admitted, Authentication};
use crate::http::headers::{IDENTITY, RESERVED};

/// The values for [`IDENTITY`], empty where there is none. All are ASCII.
pub(crate) fn values(admitted: &Admitted<'_>) -> [Bytes; IDENTITY.len()] {
    let authentication = match admitted.principal.authentication() {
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

    let [id, name, groups] = match admitted.principal.user() {
        Some(user) => [
            value(&user.id),
            value(&encode(user.name.as_str())),
            value(&groups(admitted, user)),
        ],
        None => Default::default(),
    };
    let endpoint = value(&encode(admitted.route.endpoint.key.as_str()));
    let tenant = value(&admitted.tenant);

    [authentication.into(), id, name, groups, endpoint, tenant]
}

/// The name and the value of a site's `user_header` and `groups_header`, if it has them. A value is
/// empty where there is none.
pub(crate) fn plain<'s>(
    admitted: &Admitted<'_>,
    site: &'s SiteSettings,
) -> impl Iterator<Item = (&'s HeaderName, String)> {
    let user = admitted.principal.user();

    let name = site.user_header.as_ref().map(|header| {
        let name = user.map_or("", |user| user.name.as_str());
        (header, name.to_owned())
    });

    let groups = site.groups_header.as_ref().map(|header| {
        // The application would take a name with a comma for two others.
        let groups: Vec<_> = user
            .into_iter()
            .flat_map(|user| told_groups(admitted, user))
            .filter(|group| !group.contains(','))
            .collect();
        (header, groups.join(","))
    });

    name.into_iter().chain(groups)
}

/// The user's groups, or those of them that `send_groups` lists.
fn told_groups<'a>(
    admitted: &'a Admitted<'_>,
    user: &'a Identity,
) -> impl Iterator<Item = &'a str> {
    let resource = admitted.route.endpoint.key.folded_resource();
    let wanted = admitted.snapshot.settings.send_groups.get(resource);

    user.groups
        .iter()
        .filter(move |group| wanted.is_none_or(|wanted| wanted.contains(group.key())))
        .map(Name::as_str)
}

/// The value of `X-EMS-Groups`.
pub(crate) fn groups(admitted: &Admitted<'_>, user: &Identity) -> impl Display {
    from_fn(move |out| {
        let mut separator = "";

        for group in told_groups(admitted, user) {
            write!(out, "{separator}{}", encode(group))?;
            separator = ",";
        }

        Ok(())
    })
}

fn encode(text: &str) -> impl Display {
    utf8_percent_encode(text, RESERVED)
}
