//! A revoke: it takes one user or group out of the stored rules, and says how they still get in.

use ems_domain::Identity;

use super::{EditError, Editor, Grantee};
use crate::{Caller, Endpoint, Policy, Reason, RuleKey};

impl Editor<'_> {
    pub fn revoke(&mut self, grantee: &Grantee, key: &RuleKey) -> Result<(), EditError> {
        // A stored key that has since become unknown must stay revocable.
        let key = match self.stored_spelling(key) {
            Some(stored) => {
                self.refuse_if_in_file(key)?;
                stored
            }
            None => self.editable(key)?,
        };

        let covered: Vec<_> = self
            .stored
            .iter()
            .filter(|(stored, _)| stored.is_under(&key))
            .map(|(stored, rule)| (stored.clone(), rule.clone()))
            .collect();

        let mut was_listed = false;
        for (stored, before) in covered {
            let mut after = before.clone();
            grantee.remove_from(&mut after);

            let has_changed = after != before;
            was_listed |= has_changed;

            // The rule that was named is reported even if it stays as it is.
            if has_changed || stored == key {
                self.put(stored, Some(after));
            }
        }

        if !was_listed {
            self.note(format!(
                "no stored rule for {key} lists {grantee}, so nothing changed there"
            ));
        }

        self.revoked.push((grantee.clone(), key));
        Ok(())
    }

    /// For the end of the edit, since a later revoke may close a way that an earlier one left.
    pub(super) fn note_remaining_ways_in(&mut self, after: &Policy) {
        for (grantee, key) in &self.revoked {
            for way in ways_in(after, &grantee.identity(), key) {
                let note = format!("{grantee} still gets in through {way}");
                self.notes.push(note);
            }
        }
    }
}

/// A rule or a default, with the names of the endpoints that it opens.
struct Way {
    through: String,
    endpoints: Vec<String>,
}

/// The rules and defaults that admit `user` somewhere under `scope`.
fn ways_in(policy: &Policy, user: &Identity, scope: &RuleKey) -> Vec<String> {
    let mut endpoints = policy.endpoints_under(scope);

    // A grant may have stored that rule beside this one.
    if scope.is_password_fallback() && policy.rule(&policy.set_password.key).is_some() {
        endpoints.push(policy.set_password.clone());
    }

    let mut ways: Vec<Way> = Vec::new();
    for endpoint in &endpoints {
        let Some(through) = what_admits(policy, user, endpoint) else {
            continue;
        };

        let name = endpoint.key.endpoint().unwrap_or_default().to_owned();
        match ways.iter_mut().find(|way| way.through == through) {
            Some(way) => way.endpoints.push(name),
            None => ways.push(Way {
                through,
                endpoints: vec![name],
            }),
        }
    }

    let describe = |way: Way| {
        if way.endpoints.len() == endpoints.len() {
            return way.through;
        }
        format!("{}, to {}", way.through, way.endpoints.join(", "))
    };
    ways.into_iter().map(describe).collect()
}

fn what_admits(policy: &Policy, user: &Identity, endpoint: &Endpoint) -> Option<String> {
    let decision = policy.decide_for(endpoint, Caller::user(user));
    if !decision.is_allowed() {
        return None;
    }

    match decision.reason() {
        Reason::Rule(rule) => Some(rule.to_string()),
        Reason::Default(_) => Some("access.default = \"public\", where there is no rule".into()),
        Reason::FixedDefault => Some(format!("the default for {}", endpoint.key)),
        _ => None,
    }
}
