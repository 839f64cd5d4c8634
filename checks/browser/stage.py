"""What one check of sites runs on: a folder, programs on loopback, and a browser."""

import os
import secrets
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPMessage
from pathlib import Path
from urllib.parse import urlsplit

from chromium import Browser

REPOSITORY = Path(__file__).resolve().parents[2]
PASSWORD = secrets.token_hex(12)
TIMEOUT_SECONDS = 120


@dataclass
class Reply:
    status: int
    headers: HTTPMessage
    text: str


def fetch(url: str, headers: dict[str, str], method: str = "GET", body: bytes = b"") -> Reply:
    """One request as a tool sends it, to the URL's port on loopback."""
    parts = urlsplit(url)
    target = url.removeprefix(f"{parts.scheme}://{parts.netloc}") or "/"

    connection = HTTPConnection("127.0.0.1", parts.port, timeout=TIMEOUT_SECONDS)
    try:
        connection.request(method, target, body or None, {"Host": parts.netloc, **headers})
        reply = connection.getresponse()
        return Reply(reply.status, reply.headers, reply.read().decode())
    finally:
        connection.close()


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    process.wait(TIMEOUT_SECONDS)


class Stage(ExitStack):
    def __init__(self, programs: Path, screenshots: Path) -> None:
        super().__init__()
        self.programs = programs
        self.screenshots = screenshots

        # PostgreSQL has an account of its own when this runs as root.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="ems-sites-")))
        self.folder.chmod(0o755)

        self.browser = Browser()
        self.callback(self.browser.driver.quit)

    def free_port(self) -> int:
        """It stays bound until the end, so that no outgoing connection can take it meanwhile.

        A server can still listen there, since each of them sets SO_REUSEADDR too.
        """
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return int(holder.getsockname()[1])

    def write(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    def environment(self) -> dict[str, str]:
        """With nothing of the developer's own settings, and no way for a program to change them."""
        return {
            "PATH": os.environ["PATH"],
            "HOME": str(self.folder),
            "LANG": "C.UTF-8",
            "EMS_DATA_DIR": str(self.folder / "data"),
        }

    def run(self, *command: str | Path, stdin: str = "") -> str:
        finished = subprocess.run(
            command,
            input=stdin,
            text=True,
            capture_output=True,
            cwd=self.folder,
            env=self.environment(),
            check=False,
        )
        assert finished.returncode == 0, f"{command} failed: {finished.stderr}"
        return finished.stdout.strip()

    def start(
        self, name: str, port: int, *command: str | Path, env: dict[str, str] | None = None
    ) -> subprocess.Popen[bytes]:
        """Waits until it listens. Its output goes to NAME.log."""
        log = self.enter_context((self.folder / f"{name}.log").open("ab"))
        process = subprocess.Popen(
            command, stdout=log, stderr=log, cwd=self.folder, env=env or self.environment()
        )
        self.callback(stop, process)

        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not is_listening(port):
            assert process.poll() is None, f"{name} has exited"
            assert time.monotonic() < deadline, f"{name} does not listen"
            time.sleep(0.05)
        return process

    def start_nginx(self, name: str, port: int, http_block: str) -> subprocess.Popen[bytes]:
        kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        temporary = "".join(f"{kind}_temp_path {name}-{kind};" for kind in kinds)
        no_log = "" if "access_log" in http_block else "access_log off;"
        config = self.write(
            f"{name}.conf",
            f"daemon off; master_process off; pid {name}.pid; events {{}}\n"
            f"http {{ {no_log} {temporary}\n{http_block} }}",
        )
        return self.start(name, port, "nginx", "-e", "stderr", "-p", self.folder, "-c", config)

    def make_certificate(self, domain: str) -> str:
        """For every host of the domain. Returns the settings with which ems uses it."""
        request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
        self.run("openssl", *request.split(), "-addext", f"subjectAltName=DNS:*.{domain}")
        return "server = { tls_cert = 'cert.pem', tls_key = 'key.pem' }"

    def start_ems(self, port: int, toml: str, sites: str) -> subprocess.Popen[bytes]:
        """The group staff may open the sites. ana is in it, and bob is in no group."""
        self.write("ems.toml", f"passwords.cost = 4\nlog.requests = 'refused'\n{toml}")
        listen = f"127.0.0.1:{port}"
        server = self.start("ems", port, self.programs / "ems-server", "--listen", listen)

        self.browser.wait_until("ems", lambda: "Open to anonymous" in self.log("ems"))
        self.emsctl("group add staff")
        self.emsctl(f"group grant staff {sites}")
        self.emsctl("user add ana --group staff --password-stdin")
        self.emsctl("user add bob --password-stdin")
        return server

    def emsctl(self, arguments: str) -> str:
        return self.run(self.programs / "emsctl", *arguments.split(), stdin=PASSWORD)

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(encoding="utf-8", errors="replace")

    def sign_in(self, url: str, name: str = "ana") -> None:
        self.browser.driver.get(url)
        self.browser.sign_in(name, PASSWORD)

    def photograph(self, name: str) -> None:
        self.browser.photograph(self.screenshots, f"site-{name}")

    def report(self) -> str:
        """What the browser shows and the programs said, for a check that has failed."""
        lines = [f"The browser is at {self.browser.driver.current_url}:", self.browser.text()]
        for log in sorted(self.folder.glob("*.log")):
            lines += [f"The end of {log.name}:", *self.log(log.stem).splitlines()[-20:]]
        return "\n".join(lines)
