//! A link to the database that a test can break.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use tempfile::TempDir;

use crate::{Database, scratch};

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
        let (folder, faults, target) =
            (scratch(), Arc::<Faults>::default(), database.socket.clone());
        let listener = UnixListener::bind(folder.path().join(".s.PGSQL.5432")).unwrap();
        let url = format!(
            "postgres://test@/{}?host={}",
            database.name,
            folder.path().display()
        );
        let link = Self {
            url,
            faults: faults.clone(),
            _folder: folder,
        };
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = UnixStream::connect(&target) else {
                    continue;
                };
                for (from, to) in [(&near, &far), (&far, &near)] {
                    let (from, to, faults) = (
                        from.try_clone().unwrap(),
                        to.try_clone().unwrap(),
                        faults.clone(),
                    );
                    std::thread::spawn(move || carry(from, to, &faults));
                }
            }
        });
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

fn carry(mut from: UnixStream, mut to: UnixStream, faults: &Faults) {
    let mut buffer = [0; 16 << 10];
    loop {
        let read = from.read(&mut buffer).unwrap_or(0);
        faults.messages.fetch_add(1, Ordering::SeqCst);
        while faults.silent.load(Ordering::SeqCst) {
            std::thread::sleep(Duration::from_millis(5));
        }
        let names_the_channel = || {
            buffer[..read]
                .windows(11)
                .any(|word| word == b"ems_changes")
        };
        if read == 0
            || (faults.deaf.load(Ordering::SeqCst) && names_the_channel())
            || to.write_all(&buffer[..read]).is_err()
        {
            return drop((from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both)));
        }
    }
}
