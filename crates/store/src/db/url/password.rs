//! Where the password comes from, and libpq's password file.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::{Host, Parameters, Place};
use crate::platform;

/// libpq calls its default socket `localhost`. Builds of it differ in which of these that is.
const DEFAULT_SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/run/postgresql", "/tmp"];

const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

#[derive(Clone)]
pub(crate) enum Password {
    None,
    Given(Vec<u8>),
    /// Read at each connection, so that a new password needs no restart.
    InFile(PathBuf),
}

/// What a line of the password file must match.
pub(crate) struct Login<'a> {
    pub(crate) host: &'a Host,
    pub(crate) database: &'a str,
    pub(crate) user: &'a str,
}

impl Password {
    pub(super) fn new(given: &Parameters) -> Self {
        if let Some(password) = given.bytes("password") {
            return Self::Given(password.to_vec());
        }

        let file = given.path("passfile").or_else(platform::password_file);
        file.map_or(Self::None, Self::InFile)
    }

    /// Fails if there is a password file that cannot be used.
    pub(crate) fn find(&self, login: &Login<'_>) -> io::Result<Option<Vec<u8>>> {
        match self {
            Self::None => Ok(None),
            Self::Given(password) => Ok(Some(password.clone())),
            Self::InFile(path) => Ok(search(&read(path)?, login)),
        }
    }

    pub(crate) fn file(&self) -> Option<&Path> {
        match self {
            Self::InFile(path) => Some(path),
            _ => None,
        }
    }
}

/// A file that is not there counts as empty. So does one in a folder that we may not look into, as
/// when a service has kept root's home.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    let Ok(metadata) = path.metadata() else {
        return Ok(Vec::new());
    };

    if !metadata.is_file() {
        return Err(io::Error::other("it is not a plain file"));
    }
    if platform::is_open_to_others(&metadata) {
        return Err(io::Error::other(
            "its group or others have access to it; run chmod 600 on it",
        ));
    }

    let content = std::fs::read(path)?;
    if content.contains(&0) {
        let cause = "it holds zero bytes, as UTF-16 does; save it as UTF-8";
        return Err(io::Error::new(ErrorKind::InvalidData, cause));
    }

    // Read as one line, it would give the start of the next line as a part of the password.
    let has_lone_return = |pair: &[u8]| pair[0] == b'\r' && !b"\r\n".contains(&pair[1]);
    if content.windows(2).any(has_lone_return) {
        let cause = "its lines end in CR alone; save it with LF or CRLF";
        return Err(io::Error::new(ErrorKind::InvalidData, cause));
    }
    Ok(content)
}

/// The first line that matches decides, even if its password is empty.
pub(super) fn search(content: &[u8], login: &Login<'_>) -> Option<Vec<u8>> {
    let content = content.strip_prefix(UTF8_MARK).unwrap_or(content);
    let host_names = host_names(login.host);
    let port = login.host.port.to_string();

    for line in content.split(|byte| *byte == b'\n') {
        if line.starts_with(b"#") {
            continue;
        }
        let fields = fields(line);
        let [its_host, its_port, its_database, its_user, password, ..] = &fields[..] else {
            continue;
        };

        let is_match = host_names.iter().any(|name| its_host.matches(name))
            && its_port.matches(port.as_bytes())
            && its_database.matches(login.database.as_bytes())
            && its_user.matches(login.user.as_bytes());
        if is_match {
            return (!password.text.is_empty()).then(|| password.text.clone());
        }
    }
    None
}

fn host_names(host: &Host) -> Vec<Vec<u8>> {
    match &host.place {
        Place::Name(name) | Place::Address(_, Some(name)) => vec![name.clone().into()],
        Place::Address(address, None) => vec![address.to_string().into()],
        Place::Socket(folder) => {
            let mut names = vec![folder.as_os_str().as_encoded_bytes().to_vec()];
            if DEFAULT_SOCKET_FOLDERS.map(Path::new).contains(&&**folder) {
                names.push("localhost".into());
            }
            names
        }
    }
}

#[derive(Default)]
struct Field {
    text: Vec<u8>,
    has_escape: bool,
}

impl Field {
    fn matches(&self, wanted: &[u8]) -> bool {
        let is_wildcard = self.text == b"*" && !self.has_escape;
        is_wildcard || self.text == wanted
    }
}

fn fields(mut line: &[u8]) -> Vec<Field> {
    while let Some(shorter) = line.strip_suffix(b"\r") {
        line = shorter;
    }

    let mut fields = Vec::new();
    let mut field = Field::default();
    let mut bytes = line.iter().copied();
    while let Some(byte) = bytes.next() {
        match byte {
            b':' => fields.push(std::mem::take(&mut field)),
            b'\\' => {
                field.text.push(bytes.next().unwrap_or(b'\\'));
                field.has_escape = true;
            }
            _ => field.text.push(byte),
        }
    }

    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    fn for_socket(content: &str, folder: &str) -> Option<Vec<u8>> {
        let login = Login {
            host: &Host::socket(Path::new(folder)),
            database: "shop",
            user: "ana",
        };
        search(content.as_bytes(), &login)
    }

    #[test]
    fn localhost_stands_for_the_default_socket_and_no_other() {
        let line = "localhost:5432:shop:ana:secret";

        assert_eq!(for_socket(line, "/var/run/postgresql").unwrap(), b"secret");
        assert_eq!(for_socket(line, "/srv/other"), None);
    }

    #[test]
    fn a_byte_order_mark_does_not_hide_the_first_line() {
        let content = "\u{feff}*:*:shop:*:first\n*:*:*:*:second";

        assert_eq!(for_socket(content, "/srv").unwrap(), b"first");
    }
}
