//! Reads a text file however it was saved.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use ems_domain::Invalid;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Reads a file of at most `max_mib` MiB.
pub fn read_limited(path: &Path, max_mib: u64) -> io::Result<Vec<u8>> {
    let too_large = || io::Error::other(format!("it is larger than the limit of {max_mib} MiB"));
    let (file, limit) = (File::open(path)?, max_mib << 20);
    if file.metadata()?.len() > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    // A pipe or a device has no length to check beforehand.
    if file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(too_large());
    }
    Ok(bytes)
}

/// Decodes UTF-8, UTF-16 or Windows-1252, without its byte-order mark or a final DOS end-of-file mark.
pub fn decode_text(bytes: &[u8]) -> Result<String, Invalid> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess_encoding(bytes), 0));
    let text =
        encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]).ok_or_else(|| {
            Invalid(format!("the file is damaged: it starts as {} but does not go on so", encoding.name()))
        })?;
    if text.contains('\0') {
        return Err(Invalid::new("the file holds NUL bytes, so it is not text; save it as UTF-8"));
    }
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned())
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    // In UTF-16, every ASCII character has a zero on the same side.
    let zeros_from =
        |start| bytes.iter().take(4096).skip(start).step_by(2).filter(|byte| **byte == 0).count();
    let enough = bytes.len().min(4096) / 8;
    match (zeros_from(0), zeros_from(1)) {
        (even, odd) if odd > enough && odd > even => UTF_16LE,
        (even, _) if even > enough => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// The same lines, each ended by `\n`.
pub(crate) fn with_unix_line_ends(text: &str) -> String {
    // CR CR LF is what a second text-mode transfer makes of CR LF.
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}
