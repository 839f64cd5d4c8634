//! Findings about rules that were written for a Delphi method, and mean other requests here.
//!
//! RAD Server names an endpoint after its method, whatever the method's path. We cannot read a
//! package, so `Delete` means the bare resource here, and any longer path is `DeleteItem`.

use super::crowds::admits_more;
use super::folders::ANY_SEGMENT;
use super::{Finding, Severity};
use crate::catalogue::VERBS;
use crate::path::Segment;
use crate::{Endpoint, Origin, PlacedRule, Policy, RuleKey};

/// Only a pattern with a wildcard is likely to match so many.
const LONG_PATH: usize = 9;

impl Finding {
    pub const BARE_VERB: &str = "bare-verb";
}

impl Policy {
    /// About each rule on a bare verb whose `...Item` twin admits more callers.
    pub fn loose_bare_verbs(&self) -> Vec<Finding> {
        let rules = self.rules().into_iter();
        rules.filter_map(|placed| bare_verb(self, placed)).collect()
    }
}

fn bare_verb(policy: &Policy, placed: &PlacedRule) -> Option<Finding> {
    let key = &placed.key;
    let name = key.endpoint()?;
    let verb = VERBS.iter().find(|verb| verb.eq_ignore_ascii_case(name))?;

    // A twin with a rule of its own has been thought of.
    let resource = key.resource();
    let twin_key = RuleKey::joined(resource, &format!("{verb}Item"));
    if policy.rule(&twin_key).is_some() || !is_path_in_doubt(policy, placed) {
        return None;
    }

    let guarded = policy.endpoints_under(key).pop()?;
    let twin = policy.endpoints_under(&twin_key).pop()?;
    if !admits_more(policy, &twin, &guarded) {
        return None;
    }

    let method = verb.to_ascii_uppercase();
    let guarding = how_to_write(&PlacedRule {
        key: twin_key.clone(),
        ..placed.clone()
    });

    // The second way is a declaration and not a rule, so it changes no decision. `--check` does
    // not see the stored rules, and a rule that it offered could be looser than they are.
    Some(Finding {
        severity: Severity::Warning,
        code: Finding::BARE_VERB,
        key: key.to_string(),
        place: placed.origin.to_string(),
        message: format!(
            "{key} guards only \"{method} /{resource}\". A longer path is {twin_key}, which admits \
             more callers, although RAD Server names an endpoint after its Delphi method, whatever \
             its path"
        ),
        fix: format!(
            "to guard longer paths too, {guarding}; if only that path is meant, declare it in a \
             TOML file with `resources.{resource}.endpoints.{verb} = \"{method}\"`"
        ),
    })
}

/// Whether the rule's author may have meant another path than the bare resource.
fn is_path_in_doubt(policy: &Policy, placed: &PlacedRule) -> bool {
    let name = placed.key.resource();
    let Some(resource) = policy.catalogue.resource(name) else {
        return policy.serves(name);
    };

    // A rule in an emsserver.ini was written for RAD Server. A declaration of its resource answers
    // the doubt only if it names this endpoint.
    let is_usual = |endpoint| resource.is_served_as_usual(endpoint);
    placed.origin.is_ini() && resource.endpoint(&placed.key).is_some_and(is_usual)
}

/// In the place that the rule names.
fn how_to_write(placed: &PlacedRule) -> String {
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

/// About each rule in an emsserver.ini that opens the paths of other methods than its own.
pub(super) fn wide_endpoints(policy: &Policy) -> Vec<Finding> {
    let rules = policy.rules().into_iter();
    let in_ini = rules.filter(|placed| placed.origin.is_ini());
    in_ini
        .filter_map(|placed| wide_endpoint(policy, placed))
        .collect()
}

fn wide_endpoint(policy: &Policy, placed: &PlacedRule) -> Option<Finding> {
    let key = &placed.key;
    let resource = key.resource();
    let request = requests_of_other_methods(policy, key)?;

    // What decides for a method that has no rule of its own.
    let open = policy.endpoints_under(key).pop()?;
    let others = Endpoint {
        key: RuleKey::stored(resource),
        ..open.clone()
    };
    if !admits_more(policy, &open, &others) {
        return None;
    }

    Some(Finding {
        severity: Severity::Warning,
        code: "wide-endpoint",
        key: key.to_string(),
        place: placed.origin.to_string(),
        message: format!(
            "{key} admits more callers than the rest of {resource}, and covers {request}. In \
             Delphi, that may belong to another method"
        ),
        fix: format!(
            "under [resources.{resource}] endpoints, declare its own method and path, and also \
             Others = \"* {{**}}\", which leaves the rest to the rule for {resource}"
        ),
    })
}

/// In words, what the key covers only because it is one of the usual names.
fn requests_of_other_methods(policy: &Policy, key: &RuleKey) -> Option<String> {
    let name = key.endpoint()?.to_ascii_uppercase();
    let method = name.strip_suffix("ITEM").unwrap_or(&name);
    let is_item = method != name;
    if !VERBS.iter().any(|verb| verb.eq_ignore_ascii_case(method)) {
        return None;
    }

    let is_covered = match policy.catalogue.resource(key.resource()) {
        None => is_item && policy.serves(key.resource()),
        Some(resource) => {
            let length = if is_item { LONG_PATH } else { 0 };
            let path: Vec<_> = (0..length).map(|_| Segment::plain(ANY_SEGMENT)).collect();
            let is_usual = |endpoint| resource.is_served_as_usual(endpoint);

            // A bare verb that is not declared is likely to be on the bare path.
            let is_declared = !resource.endpoint(key).is_some_and(is_usual);
            (is_item || is_declared) && resource.find(method, &path).is_some_and(is_usual)
        }
    };

    let place = if is_item { "any path below " } else { "" };
    is_covered.then(|| format!("{method} on {place}/{}", key.resource()))
}
