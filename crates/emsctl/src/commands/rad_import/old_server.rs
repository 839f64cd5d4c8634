//! Reads users and groups over RAD Server's REST API.

use std::collections::HashSet;
use std::hash::Hash;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ems_config::UpstreamUrl;
use ems_domain::{Fields, Json, Meta, UserId, parse_time, quoted};
use ems_store::{Source, SourceGroup, SourceUser, crypto_provider, system_authorities};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::Agent;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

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
    headers: Vec<(String, String)>,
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
            let roots: Vec<_> = system_authorities()?
                .iter()
                .map(|root| Certificate::from_der(root).to_owned())
                .collect();
            let tls = TlsConfig::builder().root_certs(RootCerts::new_with_certs(&roots));
            config = config.tls_config(
                tls.unversioned_rustls_crypto_provider(crypto_provider())
                    .build(),
            );
        } else if !url.is_loopback() {
            output::warning(
                "the MasterSecret goes to the old server unencrypted; use https if it offers that",
            );
        }
        Ok(Self {
            agent: config.build().new_agent(),
            url: url.to_string(),
            headers,
        })
    }

    pub(super) fn everything(&self) -> Result<Source> {
        let users = self.list("users", parse_user, |user| user.id)?;
        let groups = self.list(
            "groups",
            |record| self.parse_group(record),
            |group| group.name.clone(),
        )?;
        Ok(Source { users, groups })
    }

    pub(super) fn user(&self, id: UserId) -> Result<Option<SourceUser>> {
        self.get(&format!("users/{id}"))?
            .map(parse_user)
            .transpose()
    }

    fn list<T, K: Eq + Hash>(
        &self,
        resource: &'static str,
        parse: impl Fn(Json) -> Result<T>,
        key: impl Fn(&T) -> K,
    ) -> Result<Vec<T>> {
        let (mut all, mut seen, mut skip, counter) =
            (Vec::new(), HashSet::new(), 0, output::counter(resource));
        loop {
            let page = self.get(&format!("{resource}/?skip={skip}&limit={PAGE}"))?;
            let page = page.with_context(|| {
                format!(
                    "{}/{resource} is 404: the URL or the ApplicationID is wrong",
                    self.url
                )
            })?;
            let Some(page) = page.as_array() else {
                bail!(
                    "{}/{resource} does not answer with a list; is this a RAD Server?",
                    self.url
                )
            };
            let (length, before) = (page.len(), all.len());
            for (number, record) in (skip + 1..).zip(page) {
                let record = parse(record).with_context(|| {
                    format!("record {number} of the old server's {resource} cannot be read")
                })?;
                // A record that is added there meanwhile can push another onto the next page too.
                all.extend(seen.insert(key(&record)).then_some(record));
            }
            if length == 0 {
                return Ok(all);
            }
            ensure!(
                all.len() > before || length < PAGE && skip < all.len() + PAGE,
                "the old server sends the same {resource} again and again"
            );
            skip += length;
            counter.set_position(all.len() as u64);
        }
    }

    /// `None` for 404. What may pass by itself is tried again.
    fn get(&self, path: &str) -> Result<Option<Json>> {
        let (url, mut pauses) = (format!("{}/{path}", self.url), PAUSES.iter());
        loop {
            let request = self
                .headers
                .iter()
                .fold(self.agent.get(&url), |request, (name, value)| {
                    request.header(name, value.as_bytes())
                });
            let reply = request
                .header("Accept", "application/json")
                .call()
                .and_then(|mut reply| {
                    Ok((
                        reply.status().as_u16(),
                        reply
                            .body_mut()
                            .with_config()
                            .limit(LARGEST_REPLY)
                            .read_to_vec()?,
                    ))
                });
            let cause = match reply {
                Ok((200, body)) => {
                    return parse_reply(&body).map(Some).with_context(|| {
                        format!("{url} does not answer with JSON; is this a RAD Server?")
                    });
                }
                Ok((404, _)) => return Ok(None),
                Ok((status @ (401 | 403), _)) => bail!(
                    "the old server answers {status}: the MasterSecret, or the tenant's id or secret, is wrong or missing"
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

    fn parse_group(&self, record: Json) -> Result<SourceGroup> {
        let (mut fields, meta) = split(record)?;
        let names = ["groupname", "name"].map(|key| take_text(&mut fields, key));
        let name = names
            .into_iter()
            .flatten()
            .next()
            .context("it has no name")?;
        let members = match fields.shift_remove("users") {
            Some(members) => Some(members),
            None => {
                let group = self.get(&format!(
                    "groups/{}",
                    utf8_percent_encode(&name, NON_ALPHANUMERIC)
                ))?;
                group.and_then(|group| group.fields().shift_remove("users"))
            }
        };
        let members = members.unwrap_or_else(Json::null);
        let members: Option<Vec<String>> =
            serde_json::from_str(members.as_text()).context("its users are not a list of ids")?;
        let id = |text: &String| {
            UserId::parse(text).with_context(|| format!("its member {} is not an id", quoted(text)))
        };
        fields.shift_remove("_id");
        Ok(SourceGroup {
            members: members.iter().flatten().map(id).collect::<Result<_>>()?,
            name,
            meta,
            fields,
        })
    }
}

fn parse_reply(body: &[u8]) -> Result<Json> {
    let text = str::from_utf8(body)?;
    Ok(Json::parse(text.trim_start_matches('\u{feff}'))?)
}

fn parse_user(record: Json) -> Result<SourceUser> {
    let (mut fields, meta) = split(record)?;
    let id = take_text(&mut fields, "_id")
        .as_deref()
        .and_then(UserId::parse)
        .context("its _id is not an id")?;
    let name = take_text(&mut fields, "username").context("it has no username")?;
    ensure!(!name.contains('\0'), "its name holds a NUL character");
    fields.retain(|key, _| key != "password" && key != "sessionToken");
    Ok(SourceUser {
        id,
        name,
        meta,
        fields,
    })
}

fn split(record: Json) -> Result<(Fields, Meta)> {
    let mut fields = record.as_object().context("it is not an object")?;
    fields.retain(|_, value| !value.is_null());
    let meta = fields
        .shift_remove("_meta")
        .map(|meta| meta.to_value())
        .unwrap_or_default();
    let text = |key: &str| meta[key].as_str().filter(|text| !text.is_empty());
    let time = |key: &str| {
        text(key)
            .map(|time| parse_time(time).with_context(|| format!("_meta.{key} is not a time")))
            .transpose()
    };
    let creator = text("creator")
        .map_or(Some(UserId::SYSTEM), UserId::parse)
        .context("_meta.creator is not an id")?;
    Ok((
        fields,
        Meta {
            creator,
            created: time("created")?.unwrap_or_else(chrono::Utc::now),
            updated: time("updated")?,
        },
    ))
}

fn take_text(fields: &mut Fields, key: &str) -> Option<String> {
    fields.shift_remove(key)?.as_string()
}
