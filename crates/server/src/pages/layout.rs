//! What surrounds every page.

use maud::{DOCTYPE, Markup, html};

use super::CONSOLE_PATH;

/// What a page says at its top about the form that led to it.
#[derive(Clone)]
pub(crate) enum Notice {
    Done {
        lines: Vec<String>,
        warnings: Vec<String>,
        /// It is shown this once, as it is.
        secret: Option<String>,
    },
    Failed(String),
}

/// Where a page finds the files that it refers to.
pub(crate) struct Assets<'a> {
    pub(crate) style: &'a str,
    pub(crate) icon: &'a str,
}

/// A page of the console.
pub(crate) fn document(title: &str, body: Markup) -> Markup {
    let assets = Assets {
        style: &format!("{CONSOLE_PATH}console.css"),
        icon: &format!("{CONSOLE_PATH}icon.svg"),
    };
    document_with(&assets, &format!("{title} · ems"), body)
}

pub(crate) fn document_with(assets: &Assets<'_>, title: &str, body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                link rel="stylesheet" href=(assets.style);
                link rel="icon" href=(assets.icon);
            }
            body { (body) }
        }
    }
}

/// A page without a menu, for someone who is not logged in.
pub(crate) fn bare(title: &str, notice: Option<Notice>, content: Markup) -> Markup {
    let body = html! {
        main.narrow {
            h1 { (brand()) }
            @if let Some(notice) = notice { (banner(notice)) }
            (content)
        }
    };

    document(title, body)
}

pub(crate) fn brand() -> Markup {
    html! {
        span.brand {
            img src={ (CONSOLE_PATH) "icon.svg" } alt="" width="26" height="26";
            "ems"
        }
    }
}

pub(crate) fn banner(notice: Notice) -> Markup {
    match notice {
        Notice::Done {
            lines,
            warnings,
            secret,
        } => html! {
            div.notice.good role="status" {
                (paragraphs(&lines))
                @if let Some(secret) = secret { p { code.secret #secret { (secret) } } }
            }
            @if !warnings.is_empty() {
                div.notice.doubtful role="status" { (paragraphs(&warnings)) }
            }
        },
        Notice::Failed(cause) => html! {
            div.notice.bad role="alert" { p { (sentence(&cause)) } }
        },
    }
}

fn paragraphs(messages: &[String]) -> Markup {
    html! { @for message in messages { p { (sentence(message)) } } }
}

/// Our messages are written to follow "error:"; here they stand alone.
pub(crate) fn sentence(message: &str) -> String {
    let mut sentence = message.to_owned();

    if let Some(first) = sentence.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    if !sentence.ends_with(['.', '?']) {
        sentence.push('.');
    }

    sentence
}
