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
    let encoding = encoding_of(bytes);
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(bytes)
        .ok_or_else(|| {
            let sound = if encoding == UTF_8 {
                Encoding::utf8_valid_up_to(bytes)
            } else {
                bytes.len()
            };
            let line = 1 + encoding
                .decode_without_bom_handling(&bytes[..sound])
                .0
                .matches('\n')
                .count();
            Invalid(format!(
                "the file is damaged, or mixes encodings: it is {} only as far as line {line}",
                encoding.name()
            ))
        })?;
    if text.contains('\0') {
        return Err(Invalid::new(
            "the file holds NUL bytes, so it is not text; save it as UTF-8",
        ));
    }
    Ok(text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}')
        .to_owned())
}

/// By the byte-order mark, else by the look of the bytes.
pub fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    if let Some((marked, _)) = Encoding::for_bom(bytes) {
        return marked;
    }
    // In UTF-16, every ASCII character has a zero on the same side.
    let zeros_from = |start| {
        bytes
            .iter()
            .take(4096)
            .skip(start)
            .step_by(2)
            .filter(|byte| **byte == 0)
            .count()
    };
    let enough = bytes.len().min(4096) / 8;
    match (zeros_from(0), zeros_from(1)) {
        (even, odd) if odd > enough && odd > even => UTF_16LE,
        (even, _) if even > enough => UTF_16BE,
        _ if is_mostly_utf8(bytes) => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// UTF-8 with a stray byte is damaged UTF-8. Read as Windows-1252, its other accents would turn to nonsense unnoticed.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut sound, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray += chunk.invalid().len();
    }
    sound >= stray
}

/// The same lines, each ended by `\n`.
pub(crate) fn with_unix_line_ends(text: &str) -> String {
    // CR CR LF is what a second text-mode transfer makes of CR LF.
    text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}
