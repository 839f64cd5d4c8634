//! The `X-EMS-` headers that tell a service who is calling. The gateway and forward auth send the
//! same ones.

use actix_web::web::Bytes;
use ems_config::SiteSettings;
use ems_domain::{Identity, Name};
use hyper::header::HeaderName;
use percent_encoding::utf8_percent_encode;
use uuid::Uuid;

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
    let mut text = String::with_capacity(256);
    let mut ends = [0; 5];

    if let Some(user) = admitted.principal.user() {
        ends[0] = push_id(&mut text, user.id.uuid());
        ends[1] = push_encoded(&mut text, user.name.as_str());
        ends[2] = push_groups(&mut text, admitted, user);
    }
    ends[3] = push_encoded(&mut text, admitted.route.endpoint.key.as_str());
    ends[4] = match admitted.tenant {
        Some(tenant) => push_id(&mut text, tenant.uuid()),
        None => text.len(),
    };

    let text = Bytes::from(text);
    let mut start = 0;
    let [id, name, groups, endpoint, tenant] = ends.map(|end| {
        let value = text.slice(start..end);
        start = end;
        value
    });

    [authentication.into(), id, name, groups, endpoint, tenant]
}

// Each of these returns the new length.

fn push_id(text: &mut String, id: Uuid) -> usize {
    text.push_str(id.hyphenated().encode_upper(&mut Uuid::encode_buffer()));
    text.len()
}

fn push_encoded(text: &mut String, name: &str) -> usize {
    text.extend(utf8_percent_encode(name, RESERVED));
    text.len()
}

fn push_groups(text: &mut String, admitted: &Admitted<'_>, user: &Identity) -> usize {
    for (number, group) in told_groups(admitted, user).enumerate() {
        if number > 0 {
            text.push(',');
        }
        push_encoded(text, group);
    }
    text.len()
}

/// Of `X-EMS-Groups`.
pub(crate) fn length_of_groups(admitted: &Admitted<'_>, user: &Identity) -> usize {
    push_groups(&mut String::new(), admitted, user)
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
