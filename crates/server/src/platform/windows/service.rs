//! Running under the service manager.

use std::ffi::OsString;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use windows_service::service::{
    ServiceControl, ServiceControlAccept, ServiceExitCode, ServiceState, ServiceStatus, ServiceType,
};
use windows_service::service_control_handler::{
    self, ServiceControlHandlerResult, ServiceStatusHandle,
};
use windows_service::{define_windows_service, service_dispatcher};

use super::log_file;

/// Windows ignores it, since the service has a process of its own. Any name can be installed.
const NAME: &str = "ems";

/// How long the manager is to wait for the next sign of progress.
const WAIT_HINT: Duration = Duration::from_secs(30);
const PROGRESS_INTERVAL: Duration = Duration::from_secs(5);

type Program = Box<dyn FnOnce() -> ExitCode + Send>;

// The manager calls plain functions, on threads of its own. So what they share is static.
static START: Mutex<Option<(Program, PathBuf)>> = Mutex::new(None);
static MANAGER: OnceLock<ServiceStatusHandle> = OnceLock::new();
static REPORTED: Mutex<ServiceState> = Mutex::new(ServiceState::StartPending);
static STOP: Notify = Notify::const_new();

#[derive(Clone, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct ServiceOptions {
    /// Run under the service manager of Windows, and log to a file
    #[arg(long, conflicts_with = "check")]
    service: bool,

    /// The log of --service [default: %ProgramData%\ems\logs\ems-server.log]
    #[arg(long, value_name = "FILE", requires = "service")]
    log_file: Option<PathBuf>,
}

impl ServiceOptions {
    pub(crate) fn run(self, program: impl FnOnce() -> ExitCode + Send + 'static) -> ExitCode {
        if !self.service {
            return program();
        }

        // In a folder of its own, so that the service need not be able to write its configuration.
        let usual_log = || ems_config::system_folder().join(r"logs\ems-server.log");
        let log = self.log_file.unwrap_or_else(usual_log);
        *START.lock() = Some((Box::new(program), log));

        // It returns once the service has stopped.
        if service_dispatcher::start(NAME, entry_point).is_ok() {
            return ExitCode::SUCCESS;
        }

        let message = "--service is only for the service manager, which did not start this \
                       program; use `sc start ems`, or leave the flag out";
        drop(writeln!(io::stderr(), "error: {message}"));
        ExitCode::FAILURE
    }
}

define_windows_service!(entry_point, serve);

fn serve(_arguments: Vec<OsString>) {
    let Some((program, log)) = START.lock().take() else {
        return;
    };

    // The crate frees the handler at the first stop, and may still call it. So it must own nothing.
    let Ok(manager) = service_control_handler::register(NAME, obey) else {
        std::process::exit(1);
    };
    MANAGER.get_or_init(|| manager);

    // Without a log there is nowhere to write the cause, so `sc query` shows its number.
    if let Err(cause) = log_file::redirect_output(log) {
        let number = cause.raw_os_error().map_or(1, i32::cast_unsigned);
        return report(ServiceState::Stopped, ServiceExitCode::Win32(number));
    }

    report(ServiceState::StartPending, ServiceExitCode::NO_ERROR);
    std::thread::spawn(report_progress);
    let outcome = catch_unwind(AssertUnwindSafe(program));

    if outcome.is_ok_and(|code| code == ExitCode::SUCCESS) {
        report(ServiceState::Stopped, ServiceExitCode::NO_ERROR);
    } else {
        report(ServiceState::Stopped, ServiceExitCode::ServiceSpecific(1));
    }
}

fn obey(control: ServiceControl) -> ServiceControlHandlerResult {
    match control {
        ServiceControl::Stop | ServiceControl::Shutdown => {
            report(ServiceState::StopPending, ServiceExitCode::NO_ERROR);
            STOP.notify_one();
            ServiceControlHandlerResult::NoError
        }
        ServiceControl::Interrogate => ServiceControlHandlerResult::NoError,
        _ => ServiceControlHandlerResult::NotImplemented,
    }
}

/// Outside a service, it never ends.
pub(super) async fn told_to_stop() {
    STOP.notified().await;
}

pub(crate) fn report_ready() {
    report(ServiceState::Running, ServiceExitCode::NO_ERROR);
}

fn report(state: ServiceState, exit_code: ServiceExitCode) {
    let mut reported = REPORTED.lock();

    // A server that was told to stop during its start may still become ready.
    let is_late = match *reported {
        ServiceState::StopPending => state != ServiceState::Stopped,
        ServiceState::Stopped => true,
        _ => false,
    };
    if !is_late {
        *reported = state;
        tell_manager(state, exit_code, 0);
    }
}

/// The manager gives up on a start that shows no progress, and `--wait-for-database` can be long.
fn report_progress() {
    for checkpoint in 1.. {
        std::thread::sleep(PROGRESS_INTERVAL);

        let state = REPORTED.lock();
        if matches!(
            *state,
            ServiceState::StartPending | ServiceState::StopPending
        ) {
            tell_manager(*state, ServiceExitCode::NO_ERROR, checkpoint);
        }
    }
}

fn tell_manager(state: ServiceState, exit_code: ServiceExitCode, checkpoint: u32) {
    let Some(manager) = MANAGER.get() else {
        return;
    };

    let stops = ServiceControlAccept::STOP | ServiceControlAccept::SHUTDOWN;
    let (controls_accepted, wait_hint) = match state {
        // A server that waits for its database can be stopped too.
        ServiceState::StartPending => (stops, WAIT_HINT),
        ServiceState::Running => (stops, Duration::ZERO),
        ServiceState::StopPending => (ServiceControlAccept::empty(), WAIT_HINT),
        _ => (ServiceControlAccept::empty(), Duration::ZERO),
    };

    let reported = manager.set_service_status(ServiceStatus {
        service_type: ServiceType::OWN_PROCESS,
        current_state: state,
        controls_accepted,
        exit_code,
        checkpoint,
        wait_hint,
        process_id: None,
    });
    if let Err(cause) = reported {
        tracing::warn!("the service manager could not be told of the state {state:?}: {cause}");
    }
}
