//! Reads a text file however it was saved.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use ems_domain::Invalid;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// How many bytes at the start of a file are looked at to recognise UTF-16.
const SAMPLE_BYTES: usize = 4096;

/// Reads a file of at most `max_mib` MiB.
pub fn read_limited(path: &Path, max_mib: u64) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    if file.metadata()?.len() > max_mib << 20 {
        return Err(too_large(max_mib));
    }

    // A pipe or a device has no length to check beforehand.
    read_stream_limited(file, max_mib)
}

pub fn read_stream_limited(stream: impl Read, max_mib: u64) -> io::Result<Vec<u8>> {
    let limit = max_mib << 20;

    let mut bytes = Vec::new();
    stream.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        return Err(too_large(max_mib));
    }

    Ok(bytes)
}

fn too_large(max_mib: u64) -> io::Error {
    io::Error::other(format!("it is larger than the limit of {max_mib} MiB"))
}

/// Decodes UTF-8, UTF-16 or Windows-1252, without its byte-order mark or a final DOS end-of-file
/// mark.
pub fn decode_text(bytes: &[u8]) -> Result<String, Invalid> {
    let encoding = encoding_of(bytes);
    let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(bytes) else {
        return Err(damaged(bytes, encoding));
    };
    if text.contains('\0') {
        return Err(Invalid::new(
            "the file holds NUL bytes, so it is not text; save it as UTF-8",
        ));
    }

    let unmarked = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    Ok(unmarked.to_owned())
}

fn damaged(bytes: &[u8], encoding: &'static Encoding) -> Invalid {
    let valid_length = if encoding == UTF_8 {
        Encoding::utf8_valid_up_to(bytes)
    } else {
        bytes.len()
    };
    let (valid_text, _) = encoding.decode_without_bom_handling(&bytes[..valid_length]);
    let line = 1 + valid_text.matches('\n').count();

    Invalid(format!(
        "the file is damaged, or mixes encodings: it is {} only as far as line {line}",
        encoding.name()
    ))
}

/// By the byte-order mark, else by the look of the bytes.
pub fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    if let Some((marked, _)) = Encoding::for_bom(bytes) {
        return marked;
    }

    // In UTF-16, every ASCII character has a zero on the same side.
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    let zeros_from = |start| {
        let one_side = sample.iter().skip(start).step_by(2);
        one_side.filter(|byte| **byte == 0).count()
    };
    let even_zeros = zeros_from(0);
    let odd_zeros = zeros_from(1);
    let enough = sample.len() / 8;

    if odd_zeros > enough && odd_zeros > even_zeros {
        UTF_16LE
    } else if even_zeros > enough {
        UTF_16BE
    } else if is_mostly_utf8(bytes) {
        UTF_8
    } else {
        WINDOWS_1252
    }
}

/// UTF-8 with a stray byte is damaged UTF-8. Read as Windows-1252, its other accents would turn to
/// nonsense unnoticed.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let mut valid = 0;
    let mut stray = 0;

    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray += chunk.invalid().len();
    }
    valid >= stray
}

/// The same lines, each ended by `\n`.
pub(crate) fn with_unix_line_ends(text: &str) -> String {
    // CR CR LF is what a second text-mode transfer makes of CR LF.
    text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}
