//! Who may call what, as a table.

use std::borrow::Cow;

use crate::{Audience, Caller, Decision, Endpoint, Pattern, Policy, Reason, RuleKey, Side, Target};

/// One endpoint against several audiences.
#[derive(Debug, Clone)]
pub struct MatrixRow<'p> {
    pub endpoint: Endpoint,
    /// Where a redirect sends its requests, and whose rules therefore decide.
    pub redirected_to: Option<RuleKey>,
    /// Set where the endpoint has two rows, since different rules decide its sides.
    pub side: Option<Side>,
    /// The same for every logged-in caller.
    pub reason: Reason<'p>,
    pub allowed: Vec<bool>,
}

impl MatrixRow<'_> {
    /// Rows with the keys that title them. With `collapse`, a resource whose endpoints are all
    /// decided alike is one row.
    pub fn titled(rows: &[Self], collapse: bool) -> Vec<(RuleKey, &Self)> {
        let mut titled = Vec::new();

        for resource_rows in rows.chunk_by(Self::has_same_resource) {
            let first = &resource_rows[0];
            let decided_alike = resource_rows.iter().all(|row| row.reason == first.reason);

            if collapse && resource_rows.len() > 1 && decided_alike {
                let resource = RuleKey::stored(first.endpoint.key.resource());
                titled.push((resource, first));
            } else {
                for row in resource_rows {
                    titled.push((row.endpoint.key.clone(), row));
                }
            }
        }

        titled
    }

    /// What to put after the endpoint's key, to tell its two rows apart.
    pub fn side_remark(&self) -> &'static str {
        let is_get = matches!(self.endpoint.request(), Some(("GET", _)));

        match self.side {
            Some(Side::Write) if is_get => " (WebSocket)",
            Some(Side::Read) => " (reading)",
            Some(Side::Write) => " (writing)",
            None => "",
        }
    }

    fn has_same_resource(&self, other: &Self) -> bool {
        self.endpoint.key.folded_resource() == other.endpoint.key.folded_resource()
    }

    /// The deciding rule's key, or what decides in its place.
    pub fn decided_by(&self) -> &str {
        match self.reason {
            Reason::Rule(placed) | Reason::Unenforceable(placed) => placed.key.as_str(),
            Reason::Default(_) | Reason::FixedDefault => "(default)",
            _ => "(always)",
        }
    }
}

impl Policy {
    /// The endpoint whose rules decide this one's requests: itself, unless it is redirected.
    pub fn deciding_endpoint<'a>(&'a self, endpoint: &'a Endpoint) -> Cow<'a, Endpoint> {
        if self.redirect_of(&endpoint.key).is_none() {
            return Cow::Borrowed(endpoint);
        }
        let Some((method, path_below_root)) = endpoint.request() else {
            return Cow::Borrowed(endpoint);
        };

        // The destination's endpoint depends on the method and path, so a request is routed.
        let path = self.settings().root_path() + &path_below_root;
        let method = method.replace(Pattern::ANY_METHOD, "GET");
        match self.route(&method, &path) {
            Ok(Target::Endpoint(route)) => route.endpoint,
            _ => Cow::Borrowed(endpoint),
        }
    }

    /// Like [`decide_for`](Self::decide_for), following a redirect.
    pub fn decide_after_redirect(&self, endpoint: &Endpoint, caller: Caller<'_>) -> Decision<'_> {
        self.decide_for(&self.deciding_endpoint(endpoint), caller)
    }

    pub fn matrix(&self, endpoints: Vec<Endpoint>, audiences: &[Audience]) -> Vec<MatrixRow<'_>> {
        let any_user = Audience::any_user();
        let mut rows = Vec::with_capacity(endpoints.len());

        for endpoint in endpoints {
            let deciding = self.deciding_endpoint(&endpoint);
            let is_redirected = deciding.key != endpoint.key;
            let decide = |audience: &Audience| self.decide_for(&deciding, audience.caller());

            let allowed = audiences
                .iter()
                .map(|audience| decide(audience).is_allowed())
                .collect();

            rows.push(MatrixRow {
                redirected_to: is_redirected.then(|| deciding.key.clone()),
                side: endpoint.side().filter(|_| self.is_split(&endpoint)),
                reason: decide(&any_user).reason(),
                allowed,
                endpoint,
            });
        }

        rows
    }
}
