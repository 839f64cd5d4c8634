//! The small parts that pages are made of. maud escapes everything that is put into them.

use ems_domain::{Printable, Time, format_time};
use maud::{Markup, html};

use super::PageRequest;
use super::form::CSRF_FIELD;

/// The colour of a tag.
#[derive(Clone, Copy)]
pub(crate) enum Tone {
    Plain,
    Good,
    Doubtful,
    Bad,
}

/// People's text, which can then neither hide characters nor turn the text around it right to left.
pub(crate) fn text(text: impl AsRef<str>) -> Markup {
    html! { bdi { (Printable(text.as_ref())) } }
}

/// A time inside a sentence.
pub(crate) fn time_in_words(time: Time) -> String {
    time.format("%Y-%m-%d %H:%M UTC").to_string()
}

pub(crate) fn time(time: Time) -> Markup {
    html! { time datetime=(format_time(time)) { (time_in_words(time)) } }
}

pub(crate) fn tag(tone: Tone, label: &str) -> Markup {
    let class = match tone {
        Tone::Plain => "",
        Tone::Good => "good",
        Tone::Doubtful => "doubtful",
        Tone::Bad => "bad",
    };

    html! { span class={ "tag fixed " (class) } { (label) } }
}

pub(crate) fn csrf_field(request: &PageRequest<'_>) -> Markup {
    hidden(CSRF_FIELD, &request.cookie.csrf_token())
}

pub(crate) fn hidden(name: &str, value: &str) -> Markup {
    html! { input type="hidden" name=(name) value=(value); }
}

pub(crate) fn text_field(label: &str, name: &str, value: &str) -> Markup {
    html! {
        label {
            (label)
            input name=(name) value=(value) autocapitalize="off" spellcheck="false";
        }
    }
}

/// It never has a value, so no password is sent back to the browser.
pub(crate) fn password_field(label: &str, name: &str, autocomplete: &str) -> Markup {
    html! {
        label {
            (label)
            input type="password" name=(name) autocomplete=(autocomplete) required;
        }
    }
}

/// The hidden field that carries a prompt for a code from one page to the next.
pub(crate) const PROMPT_FIELD: &str = "prompt";

/// It takes recovery codes too, so it asks for no keyboard of digits.
pub(crate) fn code_field(label: &str, has_focus: bool) -> Markup {
    html! {
        label {
            (label)
            input name="code" autocomplete="one-time-code" autocapitalize="off" spellcheck="false"
                required autofocus[has_focus];
        }
    }
}

/// When a membership ends, if it does.
pub(crate) fn until(end: Option<Time>) -> Markup {
    html! { @if let Some(end) = end { " " span.muted { "until " (time(end)) } } }
}

/// Rows under their headings, or a sentence if there are none.
pub(crate) fn table(
    headings: &[&str],
    rows: impl IntoIterator<Item = Markup>,
    if_empty: &str,
) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    if rows.is_empty() {
        return html! { p.muted { (if_empty) } };
    }

    html! {
        div.scroll {
            table {
                thead {
                    tr { @for heading in headings { th scope="col" { (heading) } } }
                }
                tbody { @for row in rows { tr { (row) } } }
            }
        }
    }
}
