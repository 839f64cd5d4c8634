//! The access matrix, with the lint findings and a box to try a request.

mod matrix;

use ems_policy::{Finding, Origin, PlacedRule, Severity, UserNames, Verdict};
use ems_store::Asker;
use maud::{Markup, html};

use super::View;
use crate::console::entry::ConsoleRequest;
use crate::console::links::link;
use crate::console::name_field::NameField;
use crate::http::error::ApiError;
use crate::pages::layout::sentence;
use crate::pages::widgets::{Tone, tag, text_field};

const MOST_FINDINGS: usize = 30;
const METHODS: [&str; 5] = ["GET", "POST", "PUT", "PATCH", "DELETE"];

pub(super) async fn view(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let matrix = matrix::section(request).await?;
    let findings = request.state.store.lint(request.policy()).await?;

    let content = html! {
        div.split {
            (matrix)
            div {
                section #try { h2 { "Try a request" } (try_box(request).await?) }
                section #findings { h2 { "Findings" } (finding_list(&findings)) }
            }
        }
    };

    Ok(View::new("Access", content))
}

pub(super) fn rule_text(placed: &PlacedRule, names: &UserNames) -> Markup {
    html! {
        code { (placed.key) " = " (names.show(&placed.rule)) }
        @if placed.origin != Origin::Database { " " (tag(Tone::Plain, "file")) }
    }
}

pub(super) fn verdict_tag(allowed: bool) -> Markup {
    if allowed {
        tag(Tone::Good, "admitted")
    } else {
        tag(Tone::Bad, "refused")
    }
}

async fn try_box(request: &ConsoleRequest<'_>) -> Result<Markup, ApiError> {
    let query = &request.query;

    let outcome = match query.filled("path") {
        Some(path) => Some(try_request(request, path).await),
        None => None,
    };

    let user = NameField {
        label: "As the user (empty for an anonymous caller)",
        name: "as",
        ..NameField::user(query.get("as"))
    };

    Ok(html! {
        form.stack action=(link("access#try", &[])) {
            label {
                "Method"
                select name="method" {
                    @for method in METHODS {
                        option selected[method == query.get("method")] { (method) }
                    }
                }
            }
            (text_field("Path, or a site's URL", "path", query.get("path")))
            (user.show(request).await?)
            button.primary { "Try" }
        }
        @match outcome {
            Some(Ok(verdict)) => (verdict_text(&verdict)),
            Some(Err(error)) => p { (sentence(error.description())) },
            None => {}
        }
    })
}

async fn try_request(request: &ConsoleRequest<'_>, path: &str) -> Result<Verdict, ApiError> {
    let directory = &request.directory;
    let method = request.query.get("method");

    let user = match request.query.filled("as") {
        Some(name) => Some(directory.find_user(name).await?),
        None => None,
    };

    let verdict = directory
        .check(request.policy(), method, path, Asker::user(user.as_ref()))
        .await?;
    Ok(verdict)
}

fn verdict_text(verdict: &Verdict) -> Markup {
    html! {
        p {
            (verdict_tag(verdict.allowed))
            @if let Some(status) = verdict.status { " with " (status) }
        }
        p { (sentence(&verdict.reason)) }
        @if let Some(origin) = &verdict.origin { p.muted { "Written in: " (origin) } }
        @for note in &verdict.notes { p.muted { (sentence(note)) } }
    }
}

fn finding_list(findings: &[Finding]) -> Markup {
    html! {
        @for finding in findings.iter().take(MOST_FINDINGS) { (finding_text(finding)) }

        @if findings.is_empty() {
            p.muted { "Nothing risky or mistaken was found." }
        }
        @if findings.len() > MOST_FINDINGS {
            p.muted { code { "emsctl acl lint" } " lists all " (findings.len()) "." }
        }
    }
}

fn finding_text(finding: &Finding) -> Markup {
    let tone = match finding.severity {
        Severity::Grave => Tone::Bad,
        Severity::Warning => Tone::Doubtful,
        Severity::Note => Tone::Plain,
    };

    html! {
        div.finding {
            p { (tag(tone, &finding.severity.to_string())) " " (sentence(&finding.message)) }
            p.muted { (sentence(&finding.fix)) " " code { (finding.place) } }
        }
    }
}
