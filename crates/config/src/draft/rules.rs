//! Adds rules and redirects to the draft. A later layer replaces one, but a layer may not
//! contradict itself.

use ems_policy::{PlacedRule, Rule, RuleKey, check_resource_name};

use super::Draft;
use crate::Place;
use crate::written::Topic;

impl Draft {
    /// Adds a rule given as text. `value_place` is where that text starts.
    pub(crate) fn add_rule_text(
        &mut self,
        key: &str,
        text: &str,
        place: &Place,
        value_place: &Place,
    ) {
        let parsed = match Rule::parse(text) {
            Ok(parsed) => parsed,
            Err(error) => {
                let error_place = value_place.shifted(error.offset);
                return self.error(&error_place, format!("in the rule {key}: {error}"));
            }
        };

        if let Some(warning) = parsed.warning() {
            self.warn(value_place, format!("the rule {key} has {warning}"));
        }
        self.add_rule(key, parsed.rule, place);
    }

    pub(crate) fn add_rule(&mut self, key: &str, rule: Rule, place: &Place) {
        let key = match RuleKey::parse(key) {
            Ok(key) => key,
            Err(cause) => return self.error(place, cause),
        };
        if let Err(cause) = rule.check_for(&key) {
            return self.error(place, cause);
        }

        if let Some((earlier_place, earlier)) = self.rules.get(&key)
            && earlier_place.is_in_layer_of(place)
        {
            if earlier.rule != rule {
                let origin = &earlier.origin;
                let message =
                    format!("{key} already has a different rule, at {origin}; keep one of them");
                self.error(place, message);
            }
            return;
        }

        let placed = PlacedRule {
            key: key.clone(),
            rule,
            origin: place.origin(),
        };
        self.written.note(Topic::Rule(key.clone()), place);
        self.rules.insert(key, (place.clone(), placed));
    }

    pub(crate) fn add_redirect(&mut self, key: &str, destination: &str, place: &Place) {
        let unusable = |cause| format!("this redirect cannot be used: {cause}");
        let key = match RuleKey::parse(key) {
            Ok(key) => key,
            Err(cause) => return self.error(place, unusable(cause)),
        };
        if let Err(cause) = check_resource_name(destination) {
            return self.error(place, unusable(cause));
        }

        let topic = Topic::Redirect(key.folded().to_owned());
        self.written.note(topic, place);

        let redirect = (place.clone(), destination.to_owned());
        let earlier = self.redirects.insert(key.clone(), redirect);

        if let Some((earlier_place, earlier_destination)) = earlier
            && earlier_place.is_in_layer_of(place)
            && earlier_destination != destination
        {
            let origin = earlier_place.origin();
            let message =
                format!("{key} already has a different redirect, at {origin}; keep one of them");
            self.error(place, message);
        }
    }
}
