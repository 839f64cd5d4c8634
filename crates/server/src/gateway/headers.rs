//! Which headers pass the gateway, and which it adds. actix and hyper have header types of their own.

use actix_web::http::header as actix;
use actix_web::web::Bytes;
use ems_config::Upstream;
use hyper::header::{
    CONNECTION, CONTENT_LENGTH, COOKIE, HeaderMap, HeaderName, HeaderValue, SET_COOKIE,
    TRANSFER_ENCODING, UPGRADE,
};
use secrecy::ExposeSecret;

use super::upload::Upload;
use crate::admission::identity_headers;
use crate::admission::request::Admitted;
use crate::console::{is_console_cookie, without_console_cookie};
use crate::http::peer::Client;
use crate::http::request_id::RequestId;

const GATEWAY_SECRET: &str = "x-ems-gateway-secret";

/// Longer than any name that [`is_withheld`] knows.
const LONGEST_NAME: usize = 40;

static IDENTITY: [HeaderName; 6] = {
    let [auth, id, name, groups, endpoint, tenant] = identity_headers::NAMES;
    use HeaderName as Name;
    [
        Name::from_static(auth),
        Name::from_static(id),
        Name::from_static(name),
        Name::from_static(groups),
        Name::from_static(endpoint),
        Name::from_static(tenant),
    ]
};

/// Whether a client's header stays with us. Only letters and digits count: CGI, PHP and others read
/// `X_EMS.Auth` as `X-EMS-Auth`.
fn is_withheld(name: &str) -> bool {
    let mut letters = [0; LONGEST_NAME];
    let length = letters
        .iter_mut()
        .zip(name.bytes().filter(u8::is_ascii_alphanumeric))
        .map(|(slot, letter)| *slot = letter)
        .count();
    match &letters[..length] {
        // Ours to set.
        b"xemsauth" | b"xemsuserid" | b"xemsusername" | b"xemsgroups" | b"xemsendpoint"
        | b"xemstenant" => true,
        b"xemsgatewaysecret" | b"xrequestid" | b"host" | b"contentlength" | b"expect" => true,
        // Credentials.
        b"xembarcaderoappsecret" | b"xembarcaderomastersecret" | b"xembarcaderotenantsecret" => {
            true
        }
        b"xembarcaderosessiontoken" => true,
        // These make a framework serve another method or path than the one that was judged.
        b"xhttpmethodoverride" | b"xhttpmethod" | b"xmethodoverride" | b"xoriginalmethod" => true,
        b"xoriginalurl" | b"xoriginaluri" | b"xrewriteurl" => true,
        // Claims about the caller's address, and one that CGI turns into HTTP_PROXY.
        b"forwarded" | b"forwardedfor" | b"xrealip" | b"xclientip" | b"clientip"
        | b"trueclientip" => true,
        b"cfconnectingip" | b"xclusterclientip" | b"xoriginalforwardedfor" | b"proxy" => true,
        other => other.starts_with(b"xforwarded") || is_hop_by_hop(other),
    }
}

fn is_hop_by_hop(name: &[u8]) -> bool {
    matches!(
        name,
        b"connection"
            | b"te"
            | b"trailer"
            | b"upgrade"
            | b"http2settings"
            | b"keepalive"
            | b"keep-alive"
            | b"transferencoding"
            | b"transfer-encoding"
            | b"proxyconnection"
            | b"proxy-connection"
            | b"proxyauthorization"
            | b"proxy-authenticate"
    )
}

/// Whether one of these `Connection` headers names the header, which makes it hop-by-hop too.
fn is_named<'a>(name: &str, connection: impl IntoIterator<Item = &'a [u8]>) -> bool {
    let mut options = connection
        .into_iter()
        .flat_map(|value| value.split(|byte| *byte == b','));
    options.any(|option| option.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
}

pub(super) fn for_upstream(
    call: &Admitted<'_>,
    upstream: &Upstream,
    upload: &Upload,
    wants_tunnel: bool,
) -> HeaderMap {
    let sent = call.request.headers();
    let connection = sent.get_all(actix::CONNECTION).as_slice();
    let mut headers = HeaderMap::with_capacity(sent.len() + 12);
    for (name, value) in sent {
        if !is_withheld(name.as_str())
            && !is_named(
                name.as_str(),
                connection.iter().map(actix::HeaderValue::as_bytes),
            )
            && let (Ok(name), Ok(value)) = (
                HeaderName::try_from(name.as_str()),
                HeaderValue::from_bytes(value.as_bytes()),
            )
        {
            headers.append(name, value);
        }
    }

    if sent
        .get_all(actix::COOKIE)
        .any(|cookies| without_console_cookie(cookies.as_bytes()).is_some())
        && headers.remove(COOKIE).is_some()
    {
        let others = sent.get_all(actix::COOKIE).map(|cookies| {
            without_console_cookie(cookies.as_bytes())
                .unwrap_or_else(|| cookies.as_bytes().to_vec())
        });
        headers.extend(
            others
                .filter(|cookies| !cookies.is_empty())
                .filter_map(|cookies| Some((COOKIE, cookies.try_into().ok()?))),
        );
    }

    let mut set = |name: HeaderName, value: Bytes| {
        if let Some(value) = HeaderValue::from_maybe_shared(value)
            .ok()
            .filter(|value| !value.is_empty())
        {
            headers.insert(name, value);
        }
    };
    IDENTITY
        .iter()
        .cloned()
        .zip(identity_headers::values(call))
        .for_each(|(name, value)| set(name, value));
    if let Some(secret) = &upstream.secret {
        set(
            HeaderName::from_static(GATEWAY_SECRET),
            secret.expose_secret().to_owned().into(),
        );
    }
    let client = Client::new(call.request, &call.snapshot.settings.server.trusted_proxies);
    let hops = client
        .hops()
        .map(|hop| hop.to_string())
        .reduce(|nearer, further| format!("{further}, {nearer}"));
    set(
        HeaderName::from_static("x-forwarded-for"),
        hops.unwrap_or_default().into(),
    );
    set(
        HeaderName::from_static("x-forwarded-proto"),
        if client.is_https() { "https" } else { "http" }.into(),
    );
    set(
        HeaderName::from_static("x-forwarded-host"),
        client.host().unwrap_or_default().to_owned().into(),
    );
    set(
        HeaderName::from_static("x-forwarded-prefix"),
        call.policy().settings().root_url().into(),
    );
    set(
        HeaderName::from_static("x-request-id"),
        RequestId::current().to_bytes(),
    );
    match upload {
        Upload::Chunks {
            length: Some(length),
            ..
        } => set(CONTENT_LENGTH, length.to_string().into()),
        Upload::Chunks { length: None, .. } => set(TRANSFER_ENCODING, "chunked".into()),
        Upload::Empty if wants_tunnel => {
            set(CONNECTION, "Upgrade".into());
            set(UPGRADE, "websocket".into());
        }
        Upload::Empty if sent.contains_key(actix::CONTENT_LENGTH) => {
            set(CONTENT_LENGTH, "0".into())
        }
        Upload::Empty | Upload::Whole(_) => {}
    }
    headers
}

pub(super) fn copy_to_client(from: &HeaderMap, to: &mut actix::HeaderMap) {
    let connection = from.get_all(CONNECTION);
    for (name, value) in from {
        if !is_hop_by_hop(name.as_str().as_bytes())
            && name != CONTENT_LENGTH
            && name != GATEWAY_SECRET
            && !(name == SET_COOKIE && is_console_cookie(value.as_bytes()))
            && !is_named(name.as_str(), connection.iter().map(HeaderValue::as_bytes))
            && let (Ok(name), Ok(value)) = (
                name.as_str().try_into(),
                actix::HeaderValue::from_bytes(value.as_bytes()),
            )
        {
            to.append(name, value);
        }
    }
}
