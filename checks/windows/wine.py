"""A Windows under Wine, with ems unpacked in it, and a PostgreSQL on loopback."""

import os
import secrets
import socket
import subprocess
import tempfile
import time
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
PROGRAMS = r"C:\Program Files\ems"
TIMEOUT_SECONDS = 120

# Rust's standard library imports this function, which Wine 8 lacks. Windows 10 has it.
PROCESS_PRNG = """
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T count) {
    return RtlGenRandom(bytes, (ULONG)count);
}
"""


def wait_until(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not holds():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Wine(ExitStack):
    def __init__(self, package: Path, postgres: Path) -> None:
        super().__init__()
        self.package = package
        self.postgres = postgres
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="ems-wine-")))
        self.folder.chmod(0o755)

        self.port = free_port()
        self.password = secrets.token_hex(12)
        self.environment = {
            **os.environ,
            "WINEPREFIX": str(self.folder / "prefix"),
            "WINEDEBUG": "-all,err+sc",
            # Or Wine offers to download Mono and Gecko, and writes menus into the home folder.
            "WINEDLLOVERRIDES": "mscoree=;mshtml=;winemenubuilder.exe=",
            "LC_ALL": "C.UTF-8",
        }

    def start(self) -> None:
        self.start_postgres()
        self.start_windows()

        with zipfile.ZipFile(self.package) as package:
            package.extractall(self.path(r"C:\Program Files"))

    def start_postgres(self) -> None:
        home = self.folder / "postgres"
        home.mkdir()
        (self.folder / "password").write_text(self.password)

        # PostgreSQL refuses root.
        account = "postgres" if os.geteuid() == 0 else None
        if account:
            subprocess.run(["chown", account, home], check=True)

        def run(program: str, *arguments: str) -> None:
            command = [str(self.postgres / program), "--pgdata", str(home), *arguments]
            subprocess.run(command, user=account, cwd=home, check=True, stdout=subprocess.DEVNULL)

        login = ["--username=ems", "--auth=scram-sha-256", f"--pwfile={self.folder}/password"]
        run("initdb", *login, "--encoding=UTF8", "--locale=C", "--no-sync")

        options = f"-h 127.0.0.1 -p {self.port} -k {home}"
        run("pg_ctl", "--log", f"{home}/log", "--options", options, "start")
        self.callback(run, "pg_ctl", "--mode=fast", "stop")

    def start_windows(self) -> None:
        # It ends only what runs in this prefix.
        self.callback(self.wineserver, "--wait")
        self.callback(self.wineserver, "--kill")

        self.run("wineboot", "--init")
        self.run("winecfg", "-v", "win10")

        # Setting up leaves two service managers running, so Wine is started anew. Unless it is
        # persistent, services end with the last ordinary program.
        self.wineserver("--wait")
        self.wineserver("--persistent")

        library = self.path(r"C:\windows\system32\bcryptprimitives.dll")
        if not library.exists():
            compiler = ["x86_64-w64-mingw32-gcc", "-shared", "-x", "c", "-", "-ladvapi32", "-o"]
            subprocess.run([*compiler, library], input=PROCESS_PRNG, text=True, check=True)

    def wineserver(self, option: str) -> None:
        subprocess.run(["wineserver", option], env=self.environment, check=False)

    def new_database(self) -> str:
        """Its URL."""
        server = f"postgres://ems:{self.password}@127.0.0.1:{self.port}"
        name = f"ems_{secrets.token_hex(4)}"

        create = ["--quiet", "--no-psqlrc", "--command", f"CREATE DATABASE {name}"]
        subprocess.run([self.postgres / "psql", *create, f"{server}/postgres"], check=True)
        return f"{server}/{name}"

    def path(self, on_drive_c: str) -> Path:
        below_drive = on_drive_c.removeprefix("C:\\").replace("\\", "/")
        return self.folder / "prefix/drive_c" / below_drive

    def write(self, on_drive_c: str, text: str, encoding: str = "utf-8") -> None:
        """With the line endings of Windows."""
        path = self.path(on_drive_c)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding=encoding, newline="\r\n")

    def spawn(
        self, command: list[str], variables: dict[str, str], output: Path, text: str = ""
    ) -> subprocess.Popen[bytes]:
        """The output goes into a file. Wine's own helpers would keep a pipe open."""
        with tempfile.TemporaryFile() as source, output.open("wb") as sink:
            source.write(text.encode())
            source.seek(0)

            return subprocess.Popen(
                ["wine", *command],
                stdin=source,
                stdout=sink,
                stderr=sink,
                env={**self.environment, **variables},
                cwd=self.folder,
            )

    def run(
        self,
        *command: str,
        variables: dict[str, str] | None = None,
        text: str = "",
        status: int | None = 0,
    ) -> str:
        """What it prints. Its exit status must be `status`, unless that is None."""
        output = self.folder / f"output-{secrets.token_hex(4)}"
        found = self.spawn(list(command), variables or {}, output, text).wait(TIMEOUT_SECONDS)

        printed = output.read_text("utf-8", errors="replace")
        assert status in (None, found), f"{command} exited with {found}:\n{printed}"
        return printed
