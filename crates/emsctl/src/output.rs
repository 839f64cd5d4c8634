//! Results go to standard output and the rest to standard error, always with control characters
//! escaped.

mod table;

use std::fmt::{self, Display};
use std::io::{self, ErrorKind, Write};

use anyhow::{Result, bail};
use ems_domain::{Printable, printable_json};
pub(crate) use ems_domain::{count, show_time as time};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

pub(crate) use self::table::Table;

/// Standard output was closed, as by `head`. That is no failure.
#[derive(Debug)]
pub(crate) struct ReaderGone;

impl Display for ReaderGone {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("standard output was closed")
    }
}

impl std::error::Error for ReaderGone {}

/// Writes text that is safe for a terminal already.
pub(crate) fn raw(text: impl AsRef<[u8]>) -> Result<()> {
    let mut out = io::stdout().lock();
    let written = out.write_all(text.as_ref()).and_then(|()| out.flush());

    match written {
        Ok(()) => Ok(()),
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Err(ReaderGone.into()),
        Err(cause) => bail!("cannot write the output: {cause}"),
    }
}

/// For a command whose exit status is its answer, which must not turn into a yes because nobody
/// reads.
pub(crate) fn even_if_unread(printed: Result<()>) -> Result<()> {
    match printed {
        Err(error) if error.is::<ReaderGone>() => Ok(()),
        printed => printed,
    }
}

pub(crate) fn line(text: impl Display) -> Result<()> {
    raw(format!("{}\n", Printable(&text.to_string())))
}

pub(crate) fn json(value: &impl Serialize) -> Result<()> {
    raw(printable_json(&serde_json::to_string_pretty(value)?) + "\n")
}

pub(crate) fn aside(text: impl Display) {
    // With standard error gone there is nobody left to tell.
    drop(writeln!(io::stderr(), "{}", Printable(&text.to_string())));
}

pub(crate) fn note(text: impl Display) {
    aside(format!("note: {text}"));
}

pub(crate) fn warning(text: impl Display) {
    aside(format!("warning: {text}"));
}

pub(crate) fn error(error: &anyhow::Error) {
    for line in format!("error: {error:#}").lines() {
        aside(line);
    }
}

/// The terminal's width, or 80 where there is none.
pub(crate) fn width() -> usize {
    comfy_table::Table::new().width().map_or(80, usize::from)
}

pub(crate) fn width_of(text: &str) -> usize {
    textwrap::core::display_width(&Printable(text).to_string())
}

/// A line that wraps at [`width`], with its later parts indented.
pub(crate) fn paragraph(text: &str) -> Result<()> {
    let options = textwrap::Options::new(width())
        .subsequent_indent("  ")
        .word_splitter(textwrap::WordSplitter::NoHyphenation);
    let text = Printable(text).to_string();

    for part in textwrap::wrap(&text, options) {
        line(part)?;
    }
    Ok(())
}

/// A bar on standard error, if that is a terminal.
pub(crate) fn progress(what: &'static str, steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len} {eta}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(steps as u64)
        .with_style(style)
        .with_message(what)
        .with_finish(ProgressFinish::AndClear)
}

/// A count on standard error, if that is a terminal, for work of unknown size.
pub(crate) fn counter(what: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} {human_pos} {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_spinner());
    ProgressBar::new_spinner()
        .with_style(style)
        .with_message(what)
        .with_finish(ProgressFinish::AndClear)
}

pub(crate) fn joined<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let texts: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    texts.join(", ")
}

/// A JSON array that is printed as its items come.
#[derive(Default)]
pub(crate) struct JsonArray {
    is_open: bool,
}

impl JsonArray {
    pub(crate) fn extend<T: Serialize>(
        &mut self,
        items: impl IntoIterator<Item = T>,
    ) -> Result<()> {
        let mut text = String::new();
        for item in items {
            text += if self.is_open { ",\n  " } else { "[\n  " };
            self.is_open = true;
            text += &serde_json::to_string(&item)?;
        }
        raw(printable_json(&text))
    }

    pub(crate) fn finish(self) -> Result<()> {
        raw(if self.is_open { "\n]\n" } else { "[]\n" })
    }
}
