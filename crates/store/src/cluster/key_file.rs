//! The encryption key that a private cluster gets when it first needs one.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use ems_domain::{EncryptionKey, random_secret};

use super::home::Home;
use super::modes::open_file;
use super::{ClusterError, Result, cannot};

const LARGEST_FILE: u64 = 64 << 10;

/// One for each line. The file is read each time, so one that is put back counts at once.
pub(super) fn read(home: &Home) -> Result<Vec<EncryptionKey>> {
    let path = home.key_path();

    match keys_in(&path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        keys => keys.map_err(cannot("read", &path)),
    }
}

/// The same, after making a key if there is none.
pub(super) fn read_or_make(home: &Home) -> Result<Vec<EncryptionKey>> {
    // Held throughout, so that two programs do not each make one.
    let _control = home.lock_control()?;

    let keys = read(home)?;
    if !keys.is_empty() {
        return Ok(keys);
    }

    let secret = random_secret().map_err(|cause| ClusterError(cause.to_string()))?;
    let path = home.key_path();
    let file = home.open_for_owner(&path)?;
    write_durably(file, &secret, home.path()).map_err(cannot("write to", &path))?;

    read(home)
}

fn keys_in(path: &Path) -> io::Result<Vec<EncryptionKey>> {
    // Root must not be led through a link that the cluster's owner planted.
    let file = open_file(path)?;

    let mut text = String::new();
    file.take(LARGEST_FILE).read_to_string(&mut text)?;

    // It may have been pasted back from a password manager, with any line ending.
    let keys = text
        .split(['\n', '\r', '\u{feff}'])
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with(['#', ';']))
        .map(EncryptionKey::from_text);
    Ok(keys.collect())
}

/// It must be on the disk before anything that it has encrypted is.
fn write_durably(mut file: File, secret: &str, folder: &Path) -> io::Result<()> {
    // It may hold a comment with no line ending.
    if file.metadata()?.len() > 0 {
        file.write_all(b"\n")?;
    }

    file.write_all(format!("{secret}\n").as_bytes())?;
    file.sync_all()?;
    File::open(folder)?.sync_all()
}
