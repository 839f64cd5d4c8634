//! The files that a configuration was read from, remembered so that a change can be noticed.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use crate::read_limited;

const MAX_MIB: u64 = 16;

/// Contents are compared, not times: an edit within one tick of the clock, or a swapped symlink,
/// counts too.
#[derive(Clone, Default)]
pub struct WatchedFiles {
    files: Vec<WatchedFile>,
    /// If set, it is the only file that exists.
    in_memory: Option<FileInMemory>,
}

#[derive(Clone)]
pub(crate) struct FileInMemory {
    pub(crate) path: PathBuf,
    pub(crate) content: Arc<[u8]>,
}

#[derive(Clone)]
struct WatchedFile {
    path: PathBuf,
    /// `None` if it could not be read.
    content: Option<Arc<[u8]>>,
}

impl WatchedFiles {
    pub(crate) fn new(in_memory: Option<FileInMemory>) -> Self {
        Self {
            files: Vec::new(),
            in_memory,
        }
    }

    /// Reads a file, and watches it from then on.
    pub fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        match &self.in_memory {
            Some(only) if only.path == path => return Ok(only.content.to_vec()),
            Some(_) => return Err(io::ErrorKind::NotFound.into()),
            None => {}
        }

        let content = read_limited(path, MAX_MIB);

        // A pipe can be read only once.
        if content.is_err() || path.is_file() {
            self.files.push(WatchedFile {
                path: path.to_owned(),
                content: content.as_deref().ok().map(Arc::from),
            });
        }
        content
    }

    /// Whether every file still holds what was read.
    pub fn are_current(&self) -> bool {
        self.files.iter().all(WatchedFile::is_current)
    }
}

impl WatchedFile {
    fn is_current(&self) -> bool {
        let content = read_limited(&self.path, MAX_MIB).ok();
        content.as_deref() == self.content.as_deref()
    }
}

impl fmt::Debug for WatchedFiles {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let paths = self.files.iter().map(|file| &file.path);
        out.debug_list().entries(paths).finish()
    }
}
