//! Reads users and groups over RAD Server's REST API.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::hash::Hash;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use ems_config::UpstreamUrl;
use ems_domain::{Json, UserId};
use ems_store::{OldRecords, OldUser, crypto_provider, system_authorities};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::Agent;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::keys::TENANT_SECRET;
use super::records::{parse_group, parse_user};
use crate::output;

/// As the Delphi client pages.
const PAGE: usize = 100;
const TIMEOUT: Duration = Duration::from_secs(60);
const LARGEST_REPLY: u64 = 1 << 30;
/// Before each retry.
const PAUSES: [Duration; 5] = [
    Duration::from_millis(200),
    Duration::from_millis(500),
    Duration::from_secs(1),
    Duration::from_secs(2),
    Duration::from_secs(4),
];

pub(super) struct OldServer {
    agent: Agent,
    url: String,
    headers: RefCell<Vec<(String, String)>>,
    has_encoded_secret: Cell<bool>,
}

impl OldServer {
    pub(super) fn new(url: &UpstreamUrl, headers: Vec<(String, String)>) -> Result<Self> {
        // A redirect or a proxy would take the MasterSecret somewhere else.
        let mut config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None)
            .timeout_global(Some(TIMEOUT));

        if url.is_https() {
            config = config.tls_config(tls_config()?);
        } else if !url.is_loopback() {
            output::warning(
                "the MasterSecret goes to the old server unencrypted; use https if it offers that",
            );
        }

        Ok(Self {
            agent: config.build().new_agent(),
            url: url.to_string(),
            headers: RefCell::new(headers),
            has_encoded_secret: Cell::new(false),
        })
    }

    pub(super) fn everything(&self) -> Result<OldRecords> {
        let users = self.list("users", parse_user, |user| user.id)?;

        let parse_group = |record| parse_group(record, |name| self.members_of(name));
        let groups = self.list("groups", parse_group, |group| group.name.clone())?;

        Ok(OldRecords { users, groups })
    }

    pub(super) fn user(&self, id: UserId) -> Result<Option<OldUser>> {
        let record = self.get(&format!("users/{id}"))?;
        record.map(parse_user).transpose()
    }

    /// The `users` of the group's own record, if it has any.
    fn members_of(&self, group: &str) -> Result<Option<Json>> {
        let name = utf8_percent_encode(group, NON_ALPHANUMERIC);
        let Some(record) = self.get(&format!("groups/{name}"))? else {
            return Ok(None);
        };

        Ok(record.fields().shift_remove("users"))
    }

    /// Every record of a resource, page by page. `key` tells which records are the same.
    fn list<T, K: Eq + Hash>(
        &self,
        resource: &'static str,
        parse: impl Fn(Json) -> Result<T>,
        key: impl Fn(&T) -> K,
    ) -> Result<Vec<T>> {
        let counter = output::counter(resource);
        let mut records = Vec::new();
        let mut seen = HashSet::new();
        let mut skip = 0;

        loop {
            let page = self.page(resource, skip)?;
            let page_length = page.len();
            if page_length == 0 {
                return Ok(records);
            }

            let count_before = records.len();
            for (number, record) in (skip + 1..).zip(page) {
                let record = parse(record).with_context(|| {
                    format!("record {number} of the old server's {resource} cannot be read")
                })?;

                // A record that is added there meanwhile can push another onto the next page too.
                if seen.insert(key(&record)) {
                    records.push(record);
                }
            }

            // The last page may thus hold only repeats. But a server that ignores `skip` would send
            // such pages for ever, so the repeats are limited.
            let has_only_repeats = records.len() == count_before;
            let earlier_repeats = skip - count_before;
            if has_only_repeats && (page_length >= PAGE || earlier_repeats >= PAGE) {
                bail!("the old server sends the same {resource} again and again");
            }

            skip += page_length;
            counter.set_position(records.len() as u64);
        }
    }

    fn page(&self, resource: &str, skip: usize) -> Result<Vec<Json>> {
        let url = &self.url;

        let Some(reply) = self.get(&format!("{resource}/?skip={skip}&limit={PAGE}"))? else {
            bail!("{url}/{resource} is 404: the URL or the ApplicationID is wrong");
        };
        let Some(records) = reply.as_array() else {
            bail!("{url}/{resource} does not answer with a list; is this a RAD Server?");
        };

        Ok(records)
    }

    /// `None` for 404. What may pass by itself is tried again.
    fn get(&self, path: &str) -> Result<Option<Json>> {
        let url = format!("{}/{path}", self.url);
        let mut pauses = PAUSES.iter();

        loop {
            let cause = match self.send(&url) {
                Ok((200, body)) => {
                    let json = parse_reply(&body).with_context(|| {
                        format!("{url} does not answer with JSON; is this a RAD Server?")
                    })?;
                    return Ok(Some(json));
                }
                Ok((404, _)) => return Ok(None),
                Ok((401 | 403, _)) if self.encode_tenant_secret() => continue,
                Ok((status @ (401 | 403), _)) => bail!(
                    "the old server answers {status}: the MasterSecret, or the tenant's id or \
                     secret, is wrong or missing"
                ),
                Ok((status @ (408 | 429 | 500..), _)) => anyhow!("it answers {status}"),
                Ok((status, _)) => bail!("{url} answers {status}"),
                Err(cause) => cause.into(),
            };

            let Some(pause) = pauses.next() else {
                return Err(cause.context(format!("cannot read {url}, so nothing was imported")));
            };
            output::note(format!("{url}: {cause}; trying again"));
            std::thread::sleep(*pause);
        }
    }

    /// RAD Server expects the tenant's secret percent-encoded, and ems 0.1 as it is. So it goes as
    /// it was given first. Says whether there is now another form to try.
    fn encode_tenant_secret(&self) -> bool {
        if self.has_encoded_secret.replace(true) {
            return false;
        }

        let mut headers = self.headers.borrow_mut();
        let Some((_, secret)) = headers.iter_mut().find(|(name, _)| name == TENANT_SECRET) else {
            return false;
        };

        let encoded = utf8_percent_encode(secret, NON_ALPHANUMERIC).to_string();
        std::mem::replace(secret, encoded) != *secret
    }

    /// One attempt at a GET: the reply's status and body.
    fn send(&self, url: &str) -> Result<(u16, Vec<u8>), ureq::Error> {
        let mut request = self.agent.get(url);
        for (name, value) in self.headers.borrow().iter() {
            request = request.header(name, value.as_bytes());
        }

        let mut reply = request.header("Accept", "application/json").call()?;
        let status = reply.status().as_u16();
        let body = reply
            .body_mut()
            .with_config()
            .limit(LARGEST_REPLY)
            .read_to_vec()?;

        Ok((status, body))
    }
}

fn tls_config() -> Result<TlsConfig> {
    let roots: Vec<_> = system_authorities()?
        .iter()
        .map(|root| Certificate::from_der(root).to_owned())
        .collect();

    let config = TlsConfig::builder()
        .root_certs(RootCerts::new_with_certs(&roots))
        .unversioned_rustls_crypto_provider(crypto_provider())
        .build();
    Ok(config)
}

fn parse_reply(body: &[u8]) -> Result<Json> {
    let text = str::from_utf8(body)?;
    let without_byte_order_mark = text.trim_start_matches('\u{feff}');
    Ok(Json::parse(without_byte_order_mark)?)
}
