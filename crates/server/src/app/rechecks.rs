//! Checking the users of directories and providers again and again.
//!
//! It has a thread of its own, so that reading a large directory delays neither a request nor the
//! lease.

mod directory;
mod lapses;
mod provider;

use std::collections::HashMap;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix_web::rt::{self, System};
use ems_store::{Actor, Directory};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::cache::{Footing, Snapshot};
use crate::http::client::Client;
use crate::state::State;

const LOOK_FOR_NEW_SOURCES: Duration = Duration::from_millis(500);

/// For the refreshes in flight. A provider may have replaced their tokens already.
const LONGEST_STOP: Duration = Duration::from_secs(5);

pub(super) struct Rechecks {
    stop: watch::Sender<bool>,
}

impl Rechecks {
    pub(super) fn start(state: &Arc<State>) -> io::Result<Self> {
        let (stop, is_stopping) = watch::channel(false);
        let state = state.clone();
        let sender = stop.clone();

        let run = async move || {
            let client = Rc::default();
            let worker = Worker {
                state,
                client,
                is_stopping,
            };

            supervise(worker).await;
            wait_for_tasks(&sender).await;
        };
        std::thread::Builder::new()
            .name("rechecks".to_owned())
            .spawn(move || System::new().block_on(run()))?;

        Ok(Self { stop })
    }

    pub(super) async fn stop(self) {
        self.stop.send_replace(true);
        wait_for_tasks(&self.stop).await;
    }
}

/// The channel closes when the last task has dropped its worker.
async fn wait_for_tasks(stop: &watch::Sender<bool>) {
    drop(timeout(LONGEST_STOP, stop.closed()).await);
}

/// What each task on that thread has.
#[derive(Clone)]
struct Worker {
    state: Arc<State>,
    client: Rc<Client>,
    is_stopping: watch::Receiver<bool>,
}

impl Worker {
    /// Says whether to go on.
    async fn pause(&mut self, time: Duration) -> bool {
        timeout(time, self.until_stop()).await.is_err()
    }

    async fn until_stop(&mut self) {
        drop(self.is_stopping.wait_for(|is_stopping| *is_stopping).await);
    }

    fn snapshot(&self) -> Arc<Snapshot> {
        self.state.cache.last_snapshot().clone()
    }

    /// Without a lease the database takes no writes, and the rules here may be out of date.
    fn has_lease(&self) -> bool {
        self.state.cache.footing() == Footing::Leased
    }

    /// Sources serve the default tenant only.
    fn directory(&self, snapshot: &Snapshot) -> Directory {
        let tenant = snapshot.policy.settings().tenants.default_id;
        self.state.store.directory(tenant, Actor::SERVER)
    }

    /// For a task that may be cut off at any moment.
    fn spawn_until_stop(&self, task: impl Future<Output = ()> + 'static) -> JoinHandle<()> {
        let mut watcher = self.clone();

        rt::spawn(async move {
            tokio::select! {
                () = task => {}
                () = watcher.until_stop() => {}
            }
        })
    }
}

/// Keeps one task running for each source. A task ends when its source is no longer configured.
async fn supervise(mut worker: Worker) {
    let mut tasks = HashMap::<String, JoinHandle<()>>::new();
    worker.spawn_until_stop(lapses::keep_sweeping(worker.clone()));

    loop {
        tasks.retain(|_, task| !task.is_finished());

        for source in &worker.snapshot().policy.settings().sources {
            let name = source.name.clone();

            tasks.entry(name.clone()).or_insert_with(|| {
                if source.is_provider() {
                    worker.spawn_until_stop(provider::watch(worker.clone(), name))
                } else {
                    worker.spawn_until_stop(directory::watch(worker.clone(), name))
                }
            });
        }

        if !worker.pause(LOOK_FOR_NEW_SOURCES).await {
            return;
        }
    }
}
