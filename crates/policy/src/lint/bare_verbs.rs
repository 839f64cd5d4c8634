//! Findings about a rule such as `Patients.Delete`, which may guard nothing.
//!
//! RAD Server names an endpoint after its Delphi method, whatever the method's path. We cannot read
//! a package, so `Delete` means the bare resource here, and any longer path is `DeleteItem`.

use ems_domain::fold;

use super::crowds::admits_more;
use super::{Finding, Severity};
use crate::catalogue::VERBS;
use crate::{Endpoint, Origin, PlacedRule, Policy, Rule, RuleKey};

impl Policy {
    /// Each rule on a bare verb whose `...Item` twin admits more callers, with the finding about it.
    pub fn loose_bare_verbs(&self) -> Vec<(&PlacedRule, Finding)> {
        let mut found = Vec::new();

        for placed in self.rules() {
            if let Some(twin) = looser_twin(self, placed) {
                found.push((placed, finding(self, placed, &twin)));
            }
        }
        found
    }
}

fn looser_twin(policy: &Policy, placed: &PlacedRule) -> Option<Endpoint> {
    let key = &placed.key;
    let name = key.endpoint()?;
    let verb = VERBS.iter().find(|verb| verb.eq_ignore_ascii_case(name))?;

    // A twin with a rule of its own has been thought of.
    let twin_key = RuleKey::joined(key.resource(), &format!("{verb}Item"));
    if policy.rule(&twin_key).is_some() || !is_path_in_doubt(policy, placed, verb) {
        return None;
    }

    let guarded = policy.endpoints_under(key).pop()?;
    let twin = policy.endpoints_under(&twin_key).pop()?;
    admits_more(policy, &twin, &guarded).then_some(twin)
}

/// Whether the rule's author may have meant another path than the bare resource.
fn is_path_in_doubt(policy: &Policy, placed: &PlacedRule, verb: &str) -> bool {
    let name = placed.key.resource();
    let Some(resource) = policy.catalogue.resource(name) else {
        return policy.serves(name);
    };

    // A rule in an emsserver.ini was written for RAD Server. A declaration of its resource answers
    // the doubt only if it names this endpoint.
    if !placed.origin.is_ini() {
        return false;
    }

    // Neither a site nor a built-in resource is among these.
    let mut declarations = policy.settings().resources.iter();
    let Some(declared) = declarations.find(|declared| declared.name == resource.name) else {
        return false;
    };

    let mut named = declared.endpoints.iter();
    !declared.is_in_program && !named.any(|(endpoint, _)| fold(endpoint) == fold(verb))
}

fn finding(policy: &Policy, placed: &PlacedRule, twin: &Endpoint) -> Finding {
    let key = &placed.key;
    let method = key.endpoint().unwrap_or_default().to_ascii_uppercase();
    let resource = key.resource();

    let as_now = match policy.cover_of(twin) {
        Some(cover) => cover.placed.rule.clone(),
        None => Rule::open(),
    };
    let line = |rule: Rule| {
        line_for(&PlacedRule {
            key: twin.key.clone(),
            rule,
            origin: placed.origin.clone(),
        })
    };

    Finding {
        severity: Severity::Warning,
        code: "bare-verb",
        key: key.to_string(),
        place: placed.origin.to_string(),
        message: format!(
            "{key} guards only \"{method} /{resource}\". A longer path is {}, which admits more \
             callers, although RAD Server names an endpoint after its Delphi method, whatever its \
             path",
            twin.key
        ),
        fix: format!(
            "to guard longer paths too, {}; to leave them as they are, {}",
            line(placed.rule.clone()),
            line(as_now)
        ),
    }
}

/// How to write the rule in the place that it names.
fn line_for(placed: &PlacedRule) -> String {
    let PlacedRule { key, rule, origin } = placed;

    match origin {
        Origin::Database => {
            let in_quotes = rule.to_string().replace('\'', r"'\''");
            format!("run `emsctl acl set {key} '{in_quotes}'`")
        }
        Origin::File { .. } if origin.is_ini() => format!("add the line `{key}={rule}`"),
        Origin::File { .. } => format!("add the line `{}`", placed.toml_line()),
    }
}
