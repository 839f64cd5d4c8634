//! What came of an action: where to go next, and what to say there.

use ems_policy::{RuleChange, Warning};
use ems_store::{Deleted, Directory};

use crate::http::error::ApiError;

/// The audit trail has them all.
const MOST_RULES_SHOWN: usize = 20;

#[derive(Default)]
pub(super) struct Done {
    /// `None` is the page that the form was on.
    pub(super) next: Option<String>,
    pub(super) lines: Vec<String>,
    pub(super) warnings: Vec<String>,
    /// It is shown once, below the lines.
    pub(super) secret: Option<String>,
}

impl Done {
    pub(super) fn saying(sentence: impl Into<String>) -> Self {
        Self {
            lines: vec![sentence.into()],
            ..Self::default()
        }
    }

    /// Says what became of the rules that named a deleted user or group.
    pub(super) async fn after_deletion(
        sentence: String,
        deleted: &Deleted,
        directory: &Directory,
    ) -> Result<Self, ApiError> {
        let mut done = Self::saying(sentence);
        done.add_rule_changes(&deleted.rule_changes, directory)
            .await?;

        Ok(done.with_warnings(&deleted.warnings))
    }

    pub(super) async fn add_rule_changes(
        &mut self,
        changes: &[RuleChange],
        directory: &Directory,
    ) -> Result<(), ApiError> {
        let (shown, rest) = changes.split_at(changes.len().min(MOST_RULES_SHOWN));
        let rules = shown
            .iter()
            .flat_map(|change| change.before.iter().chain(&change.after));
        let names = directory.user_names(rules).await?;

        for change in shown {
            let key = &change.key;
            let before = names.show_if_any(&change.before);
            let after = names.show_if_any(&change.after);

            let line = if change.before == change.after {
                format!("{key} was {after} already")
            } else {
                format!("{key} was {before}, and is now {after}")
            };
            self.lines.push(line);
        }

        if !rest.is_empty() {
            self.lines
                .push(format!("more rules that changed: {}", rest.len()));
        }
        Ok(())
    }

    pub(super) fn with_warnings(self, warnings: &[Warning]) -> Self {
        Self {
            warnings: warnings.iter().map(Warning::to_string).collect(),
            ..self
        }
    }

    pub(super) fn then_go_to(self, next: String) -> Self {
        Self {
            next: Some(next),
            ..self
        }
    }
}
