//! What differs between Unix and Windows: signals, limits, priority, sockets, and running as a
//! service. `unix.rs` says what each item is for.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub(crate) use self::unix::*;
#[cfg(windows)]
pub(crate) use self::windows::*;
