//! One cell of the matrix: why it is as it is, and the grants and revokes that would change it.

use ems_policy::{Audience, Decision, EditError, Editor, Endpoint, Grantee, Origin, RuleKey, Side};
use maud::{Markup, html};

use super::View;
use super::access::{rule_text, verdict_tag};
use crate::console::action::{Action, no_such_action, row_form};
use crate::console::done::Done;
use crate::console::entry::ConsoleRequest;
use crate::console::links::link;
use crate::http::error::ApiError;
use crate::pages::layout::sentence;
use crate::pages::widgets::{hidden, text};

/// Whom the cell's column is about.
struct Column {
    audience: Audience,
    /// Only a group or a user can be granted anything.
    grantee: Option<Grantee>,
}

impl Column {
    async fn of(request: &ConsoleRequest<'_>) -> Result<Self, ApiError> {
        let directory = &request.directory;

        if let Some(group) = request.query.sent("group") {
            let (_, name) = directory.find_group(group).await?;
            return Ok(Self {
                audience: Audience::group(&name),
                grantee: Some(Grantee::Group(name)),
            });
        }

        if let Some(user) = request.query.sent("user") {
            let user = directory.find_user(user).await?;
            let identity = directory.identity(&user).await?;
            return Ok(Self {
                audience: Audience::user(identity.clone()),
                grantee: Some(Grantee::User(identity)),
            });
        }

        let audience = match request.query.get("who") {
            "user" => Audience::any_user(),
            _ => Audience::anonymous(),
        };
        Ok(Self {
            audience,
            grantee: None,
        })
    }
}

/// A change of the rules that a cell offers.
enum Change {
    Grant(RuleKey),
    Revoke(RuleKey),
}

impl Change {
    fn key(&self) -> &RuleKey {
        match self {
            Self::Grant(key) | Self::Revoke(key) => key,
        }
    }

    fn apply(&self, editor: &mut Editor<'_>, grantee: &Grantee) -> Result<(), EditError> {
        match self {
            Self::Grant(key) => editor.grant(grantee, key),
            Self::Revoke(key) => editor.revoke(grantee, key),
        }
    }

    fn button(&self, request: &ConsoleRequest<'_>) -> Markup {
        let (action, verb) = match self {
            Self::Grant(_) => (Action::Grant, "Grant"),
            Self::Revoke(_) => (Action::Revoke, "Revoke"),
        };

        let key = self.key();
        let is_whole_resource = key.endpoint().is_none() && !key.is_console();
        let fields = html! {
            (hidden("subject", key.as_str()))
            button.primary { (verb) " " @if is_whole_resource { "all of " } (key) }
        };

        row_form(request, action, fields)
    }
}

pub(super) async fn view(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let policy = request.policy();
    let key = RuleKey::parse(request.query.get("key"))?;
    let Column { audience, grantee } = Column::of(request).await?;

    // A whole resource is one row only while its endpoints are decided alike, so any will do.
    let mut endpoints = policy.endpoints_under(&key).into_iter();
    let found = match request.query.filled("side") {
        Some(side) if endpoints.len() > 1 => {
            endpoints.find(|endpoint| endpoint.side().map(Side::name) == Some(side))
        }
        _ => endpoints.next(),
    };
    let Some(endpoint) = found else {
        return Err(ApiError::not_found("there is no such endpoint"));
    };

    let deciding = policy.deciding_endpoint(&endpoint);
    let is_redirected = deciding.key != endpoint.key;
    let deciding_key = if is_redirected { &deciding.key } else { &key };

    let decision = policy.decide_for(&deciding, audience.caller());
    let rule = decision.reason().rule();
    let shown_rule = rule.map(|placed| &placed.rule);
    let names = request.directory.user_names(shown_rule).await?;
    let changes = possible_changes(&decision, deciding_key, &endpoint);

    let content = html! {
        section {
            dl {
                dt { "Verdict" } dd { (verdict_tag(decision.is_allowed())) }
                @if is_redirected { dt { "Redirected to" } dd { (deciding.key) } }
                dt { "Why" }
                dd { "Step " (decision.reason().step()) ": " (decision.explain(deciding_key)) "." }

                @if let Some(placed) = rule {
                    dt { "Rule" } dd { (rule_text(placed, &names)) }
                    dt { "Written in" }
                    dd {
                        (placed.origin)
                        @if placed.origin != Origin::Database { ", so it is read-only here" }
                    }
                }
            }
        }
        section { h2 { "Change" } (offers(request, grantee.as_ref(), &changes, &key)) }
        p { a href=(link("access", &[])) { "Back to the matrix" } }
    };

    Ok(View::new(format!("{key} for {}", audience.label), content))
}

fn possible_changes(decision: &Decision<'_>, key: &RuleKey, endpoint: &Endpoint) -> Vec<Change> {
    if decision.is_allowed() {
        return match decision.reason().rule() {
            Some(placed) => vec![Change::Revoke(placed.key.clone())],
            None => Vec::new(),
        };
    }

    let mut changes = vec![Change::Grant(key.clone())];

    // A rule on Users says nothing of SetPassword, which has no pattern.
    let whole_resource = RuleKey::stored(key.resource());
    if whole_resource != *key && endpoint.pattern.is_some() {
        changes.push(Change::Grant(whole_resource));
    }

    changes
}

fn offers(
    request: &ConsoleRequest<'_>,
    grantee: Option<&Grantee>,
    changes: &[Change],
    key: &RuleKey,
) -> Markup {
    let Some(grantee) = grantee else {
        return html! { p.muted {
            "Grants are made to groups and users. To write a whole rule, use " (acl_set(key)) "."
        } };
    };

    if changes.is_empty() {
        return html! { p.muted {
            "No rule decides this, so there is nothing to revoke. "
            "A grant to someone else would close it to the rest."
        } };
    }

    html! { @for change in changes { (offer(request, grantee, change)) } }
}

/// A button with what it would do, or why there is none.
fn offer(request: &ConsoleRequest<'_>, grantee: &Grantee, change: &Change) -> Markup {
    let operations = request.operations();
    let edit = match operations.preview_rules(|editor| change.apply(editor, grantee)) {
        Ok(edit) => edit,
        Err(refusal) => return html! { p.muted { (sentence(refusal.description())) } },
    };

    if edit.changes.iter().all(|rule| rule.before == rule.after) {
        return html! { p.muted {
            "The rule does not decide this by naming " (text(grantee.to_string()))
            ". To write the whole rule, use " (acl_set(change.key())) "."
        } };
    }

    html! {
        (change.button(request))
        @for note in &edit.notes { p.muted { "If you do: " (text(note)) "." } }
    }
}

fn acl_set(key: &RuleKey) -> Markup {
    html! { code { "emsctl acl set " (key) " RULE" } }
}

pub(super) async fn act(request: &ConsoleRequest<'_>) -> Result<Done, ApiError> {
    let column = Column::of(request).await?;
    let grantee = column.grantee.ok_or_else(no_such_action)?;

    let key = RuleKey::parse(request.form.get("subject"))?;
    let change = match Action::of(request)? {
        Action::Grant => Change::Grant(key),
        Action::Revoke => Change::Revoke(key),
        _ => return Err(no_such_action()),
    };

    let operations = request.operations();
    let edit = operations
        .edit_rules(|editor| change.apply(editor, &grantee))
        .await?;

    let mut done = Done::default();
    done.add_rule_changes(&edit.changes, &request.directory)
        .await?;
    done.lines.extend(edit.notes);
    Ok(done)
}
