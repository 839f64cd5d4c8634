//! The files that a configuration was read from, remembered so that a change can be noticed.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use crate::read_limited;

const MAX_MIB: u64 = 16;

/// Contents are compared, not times: an edit within one tick of the clock, or a swapped symlink, counts too.
#[derive(Clone, Default)]
pub struct Inputs(Vec<(PathBuf, Option<Arc<[u8]>>)>);

impl Inputs {
    /// Reads a file, and watches it from then on.
    pub fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        let read = read_limited(path, MAX_MIB);
        // A pipe can be read only once.
        if read.is_err() || path.is_file() {
            self.0
                .push((path.to_owned(), read.as_deref().ok().map(Arc::from)));
        }
        read
    }

    /// Whether every file still holds what was read.
    pub fn are_current(&self) -> bool {
        self.0
            .iter()
            .all(|(path, bytes)| read_limited(path, MAX_MIB).ok().as_deref() == bytes.as_deref())
    }
}

impl fmt::Debug for Inputs {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_list()
            .entries(self.0.iter().map(|(path, _)| path))
            .finish()
    }
}
