//! The log of a service. It takes the place of standard output and standard error, so that it also
//! gets the banner, an error at the start, and a panic.

use std::fs::{self, File};
use std::io;
use std::os::windows::io::AsRawHandle;
use std::path::{Path, PathBuf};
use std::time::Duration;

use windows_sys::Win32::System::Console::{STD_ERROR_HANDLE, STD_OUTPUT_HANDLE, SetStdHandle};

/// Windows has no logrotate. Past this size the file becomes `NAME.old`, and a new one begins.
const LARGEST: u64 = 50 * 1024 * 1024;
const SIZE_CHECK: Duration = Duration::from_secs(1);

pub(super) fn redirect_output(path: PathBuf) -> io::Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }

    let file = open(&path)?;
    std::thread::Builder::new()
        .name("log file".to_owned())
        .spawn(move || keep_small(file, &path))?;
    Ok(())
}

/// Owns the file, for as long as the process runs.
fn keep_small(mut file: File, path: &Path) {
    loop {
        std::thread::sleep(SIZE_CHECK);

        if !file.metadata().is_ok_and(|found| found.len() > LARGEST) {
            continue;
        }

        // This fails while some other programs have the file open, and is then tried again. If the
        // file has gone, only a new one is needed.
        let renamed = fs::rename(path, path.with_added_extension("old"));
        let is_out_of_the_way = renamed.is_ok() || !path.exists();
        if is_out_of_the_way && let Ok(next) = open(path) {
            file = next;
        }
    }
}

/// All output goes to the result from now on, so it must stay open until the next call.
#[expect(
    unsafe_code,
    reason = "the standard library cannot redirect its output"
)]
fn open(path: &Path) -> io::Result<File> {
    let file = File::options().create(true).append(true).open(path)?;

    // With these locks no write is under way, and each later one asks for the handle anew.
    let _output = io::stdout().lock();
    let _errors = io::stderr().lock();

    for stream in [STD_OUTPUT_HANDLE, STD_ERROR_HANDLE] {
        // SAFETY: the handle is open, and the callers keep it so. With a valid number of a stream,
        // the call cannot fail.
        unsafe { SetStdHandle(stream, file.as_raw_handle()) };
    }
    Ok(file)
}
