mod log_file;
mod service;

use std::io;
use std::os::windows::io::{AsRawSocket, BorrowedSocket};

use actix_web::rt::net::TcpStream;
use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close};
use windows_sys::Win32::System::Threading::{
    GetCurrentThread, SetThreadPriority, THREAD_PRIORITY_BELOW_NORMAL,
};

pub(crate) use self::service::{ServiceOptions, report_ready};

pub(crate) fn catch_stop() -> io::Result<impl Future<Output = ()> + Send> {
    let mut interrupt = ctrl_c()?;
    let mut stop = ctrl_break()?;
    let mut closed_window = ctrl_close()?;

    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = stop.recv() => {}
            _ = closed_window.recv() => {}
            () = service::told_to_stop() => {}
        }
    })
}

/// There are none here. `emsctl reload` takes their place.
pub(crate) struct Hangups;

impl Hangups {
    pub(crate) fn catch() -> io::Result<Self> {
        Ok(Self)
    }

    pub(crate) fn advice() -> String {
        String::new()
    }

    pub(crate) async fn next(&mut self) {
        std::future::pending().await
    }
}

/// Sockets have no such limit here.
pub(crate) fn raise_open_file_limit() -> io::Result<()> {
    Ok(())
}

#[expect(unsafe_code, reason = "the standard library has no thread priorities")]
pub(crate) fn lower_thread_priority() -> io::Result<()> {
    // SAFETY: the handle stands for the calling thread, and is always valid.
    let is_set = unsafe { SetThreadPriority(GetCurrentThread(), THREAD_PRIORITY_BELOW_NORMAL) };

    if is_set == 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(())
}

pub(crate) fn host_name() -> String {
    whoami::hostname().unwrap_or_else(|_| "an unknown host".to_owned())
}

#[derive(Clone, Copy)]
pub(crate) struct RawSocket(std::os::windows::io::RawSocket);

impl RawSocket {
    pub(crate) fn of(stream: &TcpStream) -> Self {
        Self(stream.as_raw_socket())
    }

    /// # Safety
    ///
    /// The socket must stay open while it is borrowed.
    #[expect(unsafe_code, reason = "only the caller knows that the socket is open")]
    pub(crate) unsafe fn borrow(&self) -> BorrowedSocket<'_> {
        // SAFETY: the caller's promise.
        unsafe { BorrowedSocket::borrow_raw(self.0) }
    }
}
