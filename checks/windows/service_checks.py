"""`ems-server --service`, under Wine's service manager."""

import shutil
from concurrent.futures import ThreadPoolExecutor

from installation import EMSCTL, SERVER, Client, Installation
from wine import REPOSITORY, TIMEOUT_SECONDS, Wine, free_port, wait_until

PROGRAM_DATA = r"C:\ProgramData\ems"
STOPPED = "1  STOPPED"
RUNNING = "4  RUNNING"


def status_of(wine: Wine) -> str:
    return wine.run("sc", "query", "ems")


def wait_for_state(wine: Wine, state: str) -> None:
    wait_until(state, lambda: state in status_of(wine))


def remove_service(wine: Wine) -> None:
    wine.run("sc", "stop", "ems", status=None)
    wait_for_state(wine, STOPPED)
    wine.run("sc", "delete", "ems")


def install(here: Installation, more_flags: str = "") -> None:
    log = rf"{here.folder}\new folder\server.log"
    here.log = here.wine.path(log)

    flags = rf'--service --log-file "{log}" --config "{here.folder}\base.toml" {more_flags}'
    here.wine.run("sc", "create", "ems", "binPath=", f'"{SERVER}" {flags}')
    here.callback(remove_service, here.wine)


def the_manual_installs_a_service(here: Installation) -> None:
    wine = here.wine
    page = (REPOSITORY / "docs/windows.md").read_text("utf-8")
    blocks = [rest.split("```")[0] for rest in page.split("```bat\n")[1:]]
    commands = "".join(blocks).replace("postgres://ems:PASSWORD@localhost/ems", here.database)

    # The sample listens on port 8080, which may be taken.
    sample = wine.path(r"C:\Program Files\ems\ems.toml")
    sample.write_text(sample.read_text().replace(":8080", ":0"))

    here.write("install.bat", commands)
    here.log = wine.path(rf"{PROGRAM_DATA}\logs\ems-server.log")
    here.callback(shutil.rmtree, wine.path(PROGRAM_DATA))
    here.callback(remove_service, wine)
    printed = wine.run("cmd", "/c", rf"{here.folder}\install.bat")

    assert "The configuration is valid" in printed, printed

    # Wine's `net start` does not wait.
    wait_for_state(wine, RUNNING)
    assert "1 running" in wine.run(EMSCTL, "status")
    assert rf"Configuration: {PROGRAM_DATA}\ems.toml" in here.logged()
    Client(here.logged()).ask("/version", 200)
    assert "Reloaded" in wine.run(EMSCTL, "reload")


def a_stop_lets_a_request_finish(here: Installation) -> None:
    here.configure("access.default = 'public'")
    install(here)
    here.wine.run("sc", "start", "ems")
    wait_for_state(here.wine, RUNNING)

    with ThreadPoolExecutor() as pool:
        slow = pool.submit(Client(here.logged()).ask, "/slow", 200)
        assert here.backend.is_waiting.wait(TIMEOUT_SECONDS)

        here.wine.run("sc", "stop", "ems")
        wait_until("the stop", lambda: "stopping once" in here.logged())
        assert "STOP_PENDING" in status_of(here.wine)
        here.backend.released.set()
        slow.result()

    wait_for_state(here.wine, STOPPED)
    assert "WIN32_EXIT_CODE    : 0 " in status_of(here.wine)
    assert "0 running" in here.ctl("status")


def a_failed_start_is_reported_and_logged(here: Installation) -> None:
    here.configure("server.rot = 'api'")
    install(here)

    here.wine.run("sc", "start", "ems", status=None)

    wait_for_state(here.wine, STOPPED)
    assert "SERVICE_EXIT_CODE  : 1 " in status_of(here.wine)
    assert 'did you mean "server.root"' in here.logged()


def it_can_be_stopped_while_it_waits_for_its_database(here: Installation) -> None:
    here.write("database.url", f"postgres://ems@127.0.0.1:{free_port()}/ems")
    install(here, "--wait-for-database 10m")

    here.wine.run("sc", "start", "ems")
    wait_until("a first try", lambda: here.log.exists() and "waiting for" in here.logged())
    wait_until("progress", lambda: "CHECKPOINT         : 0x0" not in status_of(here.wine))
    assert "START_PENDING" in status_of(here.wine)

    here.wine.run("sc", "stop", "ems")
    wait_for_state(here.wine, STOPPED)


def a_large_log_is_set_aside(here: Installation) -> None:
    install(here)
    here.wine.run("sc", "start", "ems")
    wait_for_state(here.wine, RUNNING)

    with here.log.open("ab") as log:
        log.truncate(51 * 1024 * 1024)
    old = here.log.with_name("server.log.old")
    wait_until("a new log", lambda: old.exists() and here.log.exists())

    here.ctl("reload")
    assert "was reloaded" in here.logged()
    assert b"is listening on" in old.read_bytes()


def the_flag_is_refused_in_a_console(here: Installation) -> None:
    assert "only for the service manager" in here.wine.run(SERVER, "--service", status=1)


CHECKS = [
    the_manual_installs_a_service,
    a_stop_lets_a_request_finish,
    a_failed_start_is_reported_and_logged,
    it_can_be_stopped_while_it_waits_for_its_database,
    a_large_log_is_set_aside,
    the_flag_is_refused_in_a_console,
]
