//! Reads a file of people's data, refusing to guess where a wrong guess would change their names
//! and passwords.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use ems_config::{decode_text, first_doubtful_line, read_limited, read_stream_limited};
use encoding_rs::{Encoding, WINDOWS_1252};

use crate::output;

const MAX_MIB: u64 = 1024;
/// How a ZIP archive, such as .xlsx, and an OLE file, such as .xls, begin.
const WORKBOOK_STARTS: [&[u8]; 2] = [b"PK\x03\x04", b"\xD0\xCF\x11\xE0"];

#[derive(clap::Args)]
pub(crate) struct TextFile {
    /// The file, or - for standard input
    pub(crate) file: PathBuf,

    /// The file's encoding, if it is none of UTF-8, UTF-16 and Windows-1252; for example
    /// windows-1251
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
}

fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label(label.as_bytes())
        .ok_or("use a name such as windows-1250, macintosh or shift_jis, or save the file as UTF-8")
}

impl TextFile {
    pub(crate) fn read(&self) -> Result<String> {
        let bytes = if self.file == Path::new("-") {
            read_stream_limited(std::io::stdin(), MAX_MIB)
        } else {
            read_limited(&self.file, MAX_MIB)
        };

        let cannot_read = || format!("cannot read {}", self.file.display());
        let bytes = bytes.with_context(cannot_read)?;
        self.decode(&bytes).with_context(cannot_read)
    }

    fn decode(&self, bytes: &[u8]) -> Result<String> {
        if WORKBOOK_STARTS.iter().any(|start| bytes.starts_with(start)) {
            bail!("it is a workbook or an archive; save it as \"CSV UTF-8\"");
        }

        match self.encoding {
            Some(encoding) => decode_as(encoding, bytes),
            None => decode_by_guess(bytes),
        }
    }
}

fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> Result<String> {
    let (text, used, had_errors) = encoding.decode(bytes);
    if had_errors {
        bail!("it is not valid {}", used.name());
    }
    Ok(text.into_owned())
}

fn decode_by_guess(bytes: &[u8]) -> Result<String> {
    let text = decode_text(bytes)?;
    if ems_config::encoding_of(bytes) != WINDOWS_1252 {
        return Ok(text);
    }

    if let Some(line) = first_doubtful_line(bytes, &text) {
        bail!(
            "it is not UTF-8, and line {line} does not look like Windows-1252 either; \
             save it as \"CSV UTF-8\", or name its encoding with --encoding"
        );
    }
    output::note("the file is not UTF-8, and is read as Windows-1252; --encoding names another");
    Ok(text)
}
