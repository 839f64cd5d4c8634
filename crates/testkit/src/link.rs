//! A link to the database that a test can break.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use tempfile::TempDir;

use crate::{Database, scratch};

/// The channel on which servers are notified of changes.
const CHANNEL: &[u8] = b"ems_changes";

#[derive(Default)]
struct Faults {
    silent: AtomicBool,
    deaf: AtomicBool,
    messages: AtomicUsize,
}

pub struct Link {
    pub url: String,
    faults: Arc<Faults>,
    _folder: TempDir,
}

impl Link {
    pub fn to(database: &Database) -> Self {
        let folder = scratch();
        let listener = UnixListener::bind(folder.path().join(".s.PGSQL.5432")).unwrap();
        let host = folder.path().display();
        let url = format!("postgres://test@/{}?host={host}", database.name);

        let faults = Arc::<Faults>::default();
        let link = Self {
            url,
            faults: faults.clone(),
            _folder: folder,
        };

        let target = database.socket.clone();
        std::thread::spawn(move || accept(&listener, &target, &faults));
        link
    }

    /// How often either side has sent something.
    pub fn messages(&self) -> usize {
        self.faults.messages.load(Ordering::SeqCst)
    }

    /// While silent, nothing passes and nothing is closed.
    pub fn set_silent(&self, silent: bool) {
        self.faults.silent.store(silent, Ordering::SeqCst);
    }

    /// From now on, cuts every connection that listens or is notified.
    pub fn cut_listeners(&self) {
        self.faults.deaf.store(true, Ordering::SeqCst);
    }
}

/// Joins each connection to a new one with `target`, by a thread for each direction.
fn accept(listener: &UnixListener, target: &Path, faults: &Arc<Faults>) {
    for near in listener.incoming().flatten() {
        let Ok(far) = UnixStream::connect(target) else {
            continue;
        };

        for (from, to) in [(&near, &far), (&far, &near)] {
            let from = from.try_clone().unwrap();
            let to = to.try_clone().unwrap();
            let faults = faults.clone();
            std::thread::spawn(move || carry(from, to, &faults));
        }
    }
}

fn carry(mut from: UnixStream, mut to: UnixStream, faults: &Faults) {
    let mut buffer = [0; 16 << 10];
    loop {
        let length = from.read(&mut buffer).unwrap_or(0);
        let message = &buffer[..length];
        faults.messages.fetch_add(1, Ordering::SeqCst);

        // Before the check for the end, so that a silent link holds back a close too.
        while faults.silent.load(Ordering::SeqCst) {
            std::thread::sleep(Duration::from_millis(5));
        }

        let is_cut = faults.deaf.load(Ordering::SeqCst) && names_the_channel(message);
        if message.is_empty() || is_cut {
            break;
        }
        if to.write_all(message).is_err() {
            break;
        }
    }

    drop(from.shutdown(Shutdown::Both));
    drop(to.shutdown(Shutdown::Both));
}

fn names_the_channel(message: &[u8]) -> bool {
    message.windows(CHANNEL.len()).any(|word| word == CHANNEL)
}
