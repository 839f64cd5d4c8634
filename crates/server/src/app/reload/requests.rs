//! The two ways in which an operator asks for a reload.

use ems_store::ReloadRequest;
use tokio::sync::watch;

use crate::platform::Hangups;

pub(crate) struct Requests {
    hangups: Hangups,
    of_emsctl: watch::Receiver<Option<ReloadRequest>>,
}

impl Requests {
    pub(crate) fn new(hangups: Hangups, of_emsctl: watch::Receiver<Option<ReloadRequest>>) -> Self {
        Self { hangups, of_emsctl }
    }

    /// Waits for the next one, and returns it if it wants an answer, as SIGHUP does not.
    pub(super) async fn next(&mut self) -> Option<ReloadRequest> {
        loop {
            tokio::select! {
                () = self.hangups.next() => return None,
                Ok(()) = self.of_emsctl.changed() => {
                    if let Some(request) = *self.of_emsctl.borrow_and_update() {
                        return Some(request);
                    }
                }
            }
        }
    }
}
