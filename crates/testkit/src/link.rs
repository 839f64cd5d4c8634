//! A link to the database that a test can slow down, break, or lead elsewhere.

mod requests;

use std::fs::Permissions;
use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{sleep, spawn};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use self::requests::Requests;
use crate::{Database, scratch};

/// The channel on which servers are notified of changes.
const CHANNEL: &[u8] = b"ems_changes";
const SOCKET: &str = ".s.PGSQL.5432";

#[derive(Default)]
struct Shared {
    target: Mutex<PathBuf>,
    silent: AtomicBool,
    deaf: AtomicBool,
    /// In each direction.
    delay: Mutex<Duration>,
    time_to_connect: Mutex<Duration>,
    messages: AtomicUsize,
    requests: Mutex<Vec<String>>,
    connections: Mutex<Vec<Arc<Connection>>>,
    is_dropped: AtomicBool,
}

struct Connection {
    near: UnixStream,
    far: UnixStream,
    /// Nothing passes any more, and nobody is told.
    is_lost: AtomicBool,
}

impl Connection {
    fn close(&self) {
        drop(self.near.shutdown(Shutdown::Both));
        drop(self.far.shutdown(Shutdown::Both));
    }
}

pub struct Link {
    pub url: String,
    shared: Arc<Shared>,
    folder: TempDir,
}

impl Link {
    pub fn to(database: &Database) -> Self {
        let folder = scratch();
        let socket = folder.path().join(SOCKET);
        let listener = UnixListener::bind(&socket).unwrap();

        // A standby connects as another account.
        std::fs::set_permissions(socket, Permissions::from_mode(0o777)).unwrap();

        let host = folder.path().display();
        let link = Self {
            url: format!("postgres://test@/{}?host={host}", database.name),
            shared: Arc::default(),
            folder,
        };
        link.lead_to(database);

        let shared = link.shared.clone();
        spawn(move || accept(&listener, &shared));
        link
    }

    /// What stands for it in a list of hosts.
    pub fn host(&self) -> &Path {
        self.folder.path()
    }

    /// New connections go there. The open ones stay where they are.
    pub fn lead_to(&self, database: &Database) {
        self.shared
            .target
            .lock()
            .unwrap()
            .clone_from(&database.socket);
    }

    /// How often either side has sent something.
    pub fn messages(&self) -> usize {
        self.shared.messages.load(Ordering::SeqCst)
    }

    /// The SQL of each request since the last call. The database answers each one on its own, so
    /// there are no more round trips than these.
    pub fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.shared.requests.lock().unwrap())
    }

    /// While silent, nothing passes and nothing is closed.
    pub fn set_silent(&self, silent: bool) {
        self.shared.silent.store(silent, Ordering::SeqCst);
    }

    pub fn set_round_trip(&self, time: Duration) {
        *self.shared.delay.lock().unwrap() = time / 2;
    }

    pub fn set_time_to_connect(&self, time: Duration) {
        *self.shared.time_to_connect.lock().unwrap() = time;
    }

    /// From now on, cuts every connection that listens or is notified.
    pub fn cut_listeners(&self) {
        self.shared.deaf.store(true, Ordering::SeqCst);
    }

    pub fn close_connections(&self) {
        for connection in self.shared.connections.lock().unwrap().drain(..) {
            connection.close();
        }
    }

    /// As a firewall that forgets them: the open connections go silent for ever. New ones work.
    pub fn lose_connections(&self) {
        for connection in self.shared.connections.lock().unwrap().iter() {
            connection.is_lost.store(true, Ordering::SeqCst);
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.shared.is_dropped.store(true, Ordering::SeqCst);
        self.close_connections();

        // It wakes the thread that listens, which then closes its socket.
        drop(UnixStream::connect(self.host().join(SOCKET)));
    }
}

fn accept(listener: &UnixListener, shared: &Arc<Shared>) {
    for near in listener.incoming().flatten() {
        if shared.is_dropped.load(Ordering::SeqCst) {
            return;
        }

        let shared = shared.clone();
        spawn(move || join_to_target(near, &shared));
    }
}

fn join_to_target(near: UnixStream, shared: &Shared) {
    let time_to_connect = *shared.time_to_connect.lock().unwrap();
    sleep(time_to_connect);

    let target = shared.target.lock().unwrap().clone();
    let Ok(far) = UnixStream::connect(target) else {
        return;
    };

    let connection = Arc::new(Connection {
        near,
        far,
        is_lost: AtomicBool::new(false),
    });
    shared.connections.lock().unwrap().push(connection.clone());

    let (to_far, for_far) = mpsc::channel();
    let (to_near, for_near) = mpsc::channel();
    std::thread::scope(|scope| {
        scope.spawn(|| take_in(&connection.near, to_far, Some(Requests::default()), shared));
        scope.spawn(|| take_in(&connection.far, to_near, None, shared));
        scope.spawn(|| pass_on(for_far, &connection.far, &connection, shared));
        pass_on(for_near, &connection.near, &connection, shared);
    });

    let mut open = shared.connections.lock().unwrap();
    open.retain(|other| !Arc::ptr_eq(other, &connection));
}

/// With no bytes, it is the end of the stream.
struct Packet {
    bytes: Vec<u8>,
    due: Instant,
}

fn take_in(
    mut from: &UnixStream,
    packets: mpsc::Sender<Packet>,
    mut requests: Option<Requests>,
    shared: &Shared,
) {
    let mut buffer = [0; 16 << 10];

    loop {
        let length = from.read(&mut buffer).unwrap_or(0);
        let bytes = buffer[..length].to_vec();
        shared.messages.fetch_add(1, Ordering::SeqCst);

        if let Some(requests) = &mut requests {
            shared
                .requests
                .lock()
                .unwrap()
                .extend(requests.read(&bytes));
        }

        let due = Instant::now() + *shared.delay.lock().unwrap();
        if packets.send(Packet { bytes, due }).is_err() || length == 0 {
            return;
        }
    }
}

fn pass_on(
    packets: mpsc::Receiver<Packet>,
    mut to: &UnixStream,
    connection: &Connection,
    shared: &Shared,
) {
    let is_held_back = || {
        let is_silent =
            shared.silent.load(Ordering::SeqCst) || connection.is_lost.load(Ordering::SeqCst);
        is_silent && !shared.is_dropped.load(Ordering::SeqCst)
    };

    for Packet { bytes, due } in packets {
        sleep(due.saturating_duration_since(Instant::now()));

        // Before the check for the end, so that a silent link holds back a close too.
        while is_held_back() {
            sleep(Duration::from_millis(5));
        }

        let is_cut = shared.deaf.load(Ordering::SeqCst) && names_the_channel(&bytes);
        if bytes.is_empty() || is_cut || to.write_all(&bytes).is_err() {
            break;
        }
    }

    connection.close();
}

fn names_the_channel(message: &[u8]) -> bool {
    message.windows(CHANNEL.len()).any(|word| word == CHANNEL)
}
