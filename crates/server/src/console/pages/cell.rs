//! One cell of the matrix: why it is as it is, and the grants and revokes that would change it.

use ems_policy::{Audience, EditError, Editor, Grantee, Origin, RuleKey};
use maud::{Markup, html};

use super::access::{rule_text, verdict_tag};
use super::{View, unknown_action};
use crate::console::layout::sentence;
use crate::console::widgets::{hidden, post_form, text};
use crate::console::{Done, Visit, link};
use crate::http::error::ApiError;

/// Only a group or a user can be granted anything.
async fn audience(visit: &Visit<'_>) -> Result<(Audience, Option<Grantee>), ApiError> {
    let directory = &visit.directory;
    Ok(
        match (visit.query.sent("group"), visit.query.sent("user")) {
            (Some(group), _) => {
                let name = directory.find_group(group).await?.1;
                (Audience::group(&name), Some(Grantee::Group(name)))
            }
            (_, Some(user)) => {
                let identity = directory
                    .identity(&directory.find_user(user).await?)
                    .await?;
                (
                    Audience::user(identity.clone()),
                    Some(Grantee::User(identity)),
                )
            }
            _ if visit.query.get("who") == "user" => (Audience::any_user(), None),
            _ => (Audience::anonymous(), None),
        },
    )
}

pub(super) async fn view(visit: &Visit<'_>) -> Result<View, ApiError> {
    let (policy, key, (audience, grantee)) = (
        &visit.snapshot.policy,
        RuleKey::parse(visit.query.get("key"))?,
        audience(visit).await?,
    );
    // A whole resource is one row only while its endpoints are decided alike, so any of them will do.
    let endpoint = policy
        .endpoints_under(&key)
        .into_iter()
        .next()
        .ok_or_else(|| ApiError::not_found("there is no such endpoint"))?;
    let deciding = policy.deciding_endpoint(&endpoint);
    let decision = policy.decide_for(&deciding, audience.caller());
    let rule = decision.reason().rule();
    let names = visit
        .directory
        .user_names(rule.map(|placed| &placed.rule))
        .await?;
    let is_redirected = deciding.key != endpoint.key;
    let own = if is_redirected { &deciding.key } else { &key };
    let mut offers = match (decision.is_allowed(), rule) {
        (true, Some(placed)) => vec![("revoke", placed.key.clone())],
        (true, None) => Vec::new(),
        (false, _) => vec![
            ("grant", own.clone()),
            ("grant", RuleKey::stored(own.resource())),
        ],
    };
    // A rule on Users says nothing of SetPassword.
    offers.retain(|(action, offered)| {
        *action == "revoke" || offered == own || endpoint.pattern.is_some()
    });
    offers.dedup();
    View::new(
        format!("{key} for {}", audience.label),
        html! {
            section {
                dl {
                    dt { "Verdict" } dd { (verdict_tag(decision.is_allowed())) }
                    @if is_redirected { dt { "Redirected to" } dd { (deciding.key) } }
                    dt { "Why" } dd { "Step " (decision.reason().step()) ": " (decision.explain(own)) "." }
                    @if let Some(placed) = rule {
                        dt { "Rule" } dd { (rule_text(placed, &names)) }
                        dt { "Written in" } dd { (placed.origin) @if placed.origin != Origin::Database { ", so it is read-only here" } }
                    }
                }
            }
            section {
                h2 { "Change" }
                @match &grantee {
                    Some(grantee) if !offers.is_empty() => @for (action, key) in &offers { (offer(visit, grantee, action, key)) },
                    Some(_) => p.muted { "No rule decides this, so there is nothing to revoke. A grant to someone else would close it to the rest." },
                    None => p.muted { "Grants are made to groups and users. To write a whole rule, use " code { "emsctl acl set " (key) " RULE" } "." },
                }
            }
            p { a href=(link("access", &[])) { "Back to the matrix" } }
        },
    )
}

fn apply(
    visit: &Visit<'_>,
    editor: &mut Editor<'_>,
    action: &str,
    grantee: &Grantee,
    key: &RuleKey,
) -> Result<(), EditError> {
    if action == "grant" {
        editor.grant(grantee, key)
    } else {
        editor.revoke(grantee, key)
    }?;
    Ok(visit.stays_in_under(&editor.after())?)
}

/// A button with what it would do, or why there is none.
fn offer(visit: &Visit<'_>, grantee: &Grantee, action: &str, key: &RuleKey) -> Markup {
    let mut editor = Editor::new(&visit.snapshot.policy);
    let verb = if action == "grant" { "Grant" } else { "Revoke" };
    let label = format!(
        "{verb} {}{key}",
        if key.endpoint().is_some() || key.is_console() {
            ""
        } else {
            "all of "
        }
    );
    match apply(visit, &mut editor, action, grantee, key).and_then(|()| editor.finish(false)) {
        Err(refusal) => html! { p.muted { (sentence(&refusal.to_string())) } },
        Ok(edit)
            if edit
                .changes
                .iter()
                .all(|change| change.before == change.after) =>
        {
            html! {
                p.muted { "The rule does not decide this by naming " (text(grantee.to_string())) ". To write the whole rule, use " code { "emsctl acl set " (key) " RULE" } "." }
            }
        }
        Ok(edit) => html! {
            (post_form(visit, "row", action, html! { (hidden("subject", key.as_str())) button.primary { (label) } }))
            @for note in &edit.notes { p.muted { "If you do: " (text(note)) "." } }
        },
    }
}

pub(super) async fn act(visit: &Visit<'_>) -> Result<Done, ApiError> {
    let (grantee, key) = (
        audience(visit).await?.1.ok_or_else(unknown_action)?,
        RuleKey::parse(visit.form.get("subject"))?,
    );
    let action = Some(visit.form.get("do"))
        .filter(|action| ["grant", "revoke"].contains(action))
        .ok_or_else(unknown_action)?;
    let edit = visit
        .directory
        .edit_rules(&visit.snapshot.policy, false, |editor| {
            apply(visit, editor, action, &grantee, &key)
        })
        .await?;
    let names = visit
        .directory
        .user_names(
            edit.changes
                .iter()
                .flat_map(|change| change.before.iter().chain(&change.after)),
        )
        .await?;
    let changes = edit.changes.iter().map(|change| {
        format!(
            "{} was {}, and is now {}",
            change.key,
            names.show_if_any(&change.before),
            names.show_if_any(&change.after)
        )
    });
    Ok(Done {
        next: None,
        notice: changes.chain(edit.notes).collect(),
    })
}
