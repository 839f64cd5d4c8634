"""The servers under measurement, each on loopback and in a throwaway folder."""

import os
import secrets
import socket
import subprocess
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from load import Work

PASSWORD = secrets.token_hex(12)
BCRYPT_COST = 10  # PocketBase's default


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        _, port = listener.getsockname()
        return f"127.0.0.1:{port}"


class Process:
    def __init__(self, cleanup: ExitStack, command: list[str], log: Path, probe: str) -> None:
        began = time.monotonic()
        self.process = subprocess.Popen(command, stdout=log.open("a"), stderr=subprocess.STDOUT)
        cleanup.callback(self.stop)

        while self.process.poll() is None and time.monotonic() - began < 60:
            try:
                Work(probe).send()
                self.start_seconds = time.monotonic() - began
                return
            except OSError:
                time.sleep(0.005)

        raise RuntimeError(f"{command[0]} did not start:\n{log.read_text()}")

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()

    def processor_seconds(self) -> tuple[float, float]:
        """In user space and in the kernel, with those of its workers."""
        pid = self.process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        name = Path(f"/proc/{pid}/comm").read_text()

        user = kernel = 0
        for member in [str(pid), *children]:
            if Path(f"/proc/{member}/comm").read_text() == name:
                fields = Path(f"/proc/{member}/stat").read_text().rsplit(")")[-1].split()
                user += int(fields[11])
                kernel += int(fields[12])

        ticks = os.sysconf("SC_CLK_TCK")
        return user / ticks, kernel / ticks

    def megabytes(self, figure: str = "VmRSS") -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        _, rest = status.split(figure + ":")
        kibibytes = int(rest.split()[0])
        return kibibytes * 1024 / 1e6


@dataclass(frozen=True)
class Tls:
    certificate: Path
    key: Path


def make_certificate(folder: Path) -> Tls:
    tls = Tls(folder / "certificate.pem", folder / "key.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=site.test"

    command = ["openssl", *request.split(), "-out", str(tls.certificate), "-keyout", str(tls.key)]
    subprocess.run(command, check=True, capture_output=True)
    return tls


class Nginx:
    """A front with two workers, and behind it an upstream that ems forwards to as well."""

    REPLY = """return 200 '{"username":"ana","_id":"04C3B621-A056-49CF-8C56-D18E8363F58E"}';"""

    def __init__(self, cleanup: ExitStack, folder: Path) -> None:
        self.tls = make_certificate(folder)
        large = folder / "large-reply"
        large.write_bytes(os.urandom(1 << 20))
        large.chmod(0o644)

        locations = f"""
            location = /check {{ return 204; }}
            location = /plain/large {{ alias {large}; sendfile on; }}"""
        _, self.upstream = self.start(cleanup, folder / "back", 1, "", locations)

        back = self.upstream.removeprefix("http://")
        pool = f"upstream back {{ server {back}; keepalive 128; keepalive_requests 1000000; }}"
        secure_address = free_address()
        locations = f"""
            listen {secure_address} ssl reuseport;
            ssl_protocols TLSv1.3;
            ssl_certificate {self.tls.certificate};
            ssl_certificate_key {self.tls.key};
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            location /plain {{ proxy_pass http://back; }}
            location /checked {{ auth_request /check; proxy_pass http://back; }}
            location = /check {{
                internal; proxy_pass http://back; proxy_pass_request_body off;
            }}"""
        self.process, url = self.start(cleanup, folder / "front", 2, pool, locations)
        self.url = url
        self.secure_url = f"https://{secure_address}"

        self.fixed = Work(f"{url}/")
        self.plain = Work(f"{url}/plain")
        self.checked = Work(f"{url}/checked")

    def start(
        self, cleanup: ExitStack, folder: Path, workers: int, pool: str, locations: str
    ) -> tuple[Process, str]:
        address = free_address()
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temp_paths = "".join(f"{kind}_temp_path {kind};" for kind in kinds)

        folder.mkdir()
        (folder / "nginx.conf").write_text(f"""
            daemon off; pid nginx.pid; worker_processes {workers};
            events {{ worker_connections 4096; }}
            http {{
                access_log off; keepalive_requests 1000000; default_type application/json;
                {temp_paths} {pool}
                server {{ listen {address} reuseport; {locations} location / {{ {self.REPLY} }} }}
            }}""")

        command = ["nginx", "-e", "stderr", "-p", str(folder), "-c", "nginx.conf"]
        url = f"http://{address}"
        return Process(cleanup, command, folder / "log", url), url


class PocketBase:
    """One user, and one record that only the members of her group may see."""

    def __init__(self, cleanup: ExitStack, folder: Path) -> None:
        address = free_address()
        self.api = f"http://{address}/api/collections"
        options = ["--dir", str(folder / "pocketbase"), "--automigrate=false"]

        command = ["pocketbase", "superuser", "upsert", "root@example.test", PASSWORD, *options]
        subprocess.run(command, check=True, capture_output=True)

        command = ["pocketbase", "serve", "--http", address, *options]
        probe = f"http://{address}/api/health"
        self.process = Process(cleanup, command, folder / "pocketbase.log", probe)

        self.as_root = {"Authorization": self.login_of("_superusers", "root").send()["token"]}
        self.make_collections()

        account = {"email": "ana@example.test", "password": PASSWORD, "passwordConfirm": PASSWORD}
        ana = self.make("/users/records", account)
        team = self.make("/teams/records", {"members": [ana]})
        report = self.make("/reports/records", {"team": team})

        self.login = self.login_of("users", "ana")
        as_ana = {"Authorization": self.login.send()["token"]}
        self.me = Work(f"{self.api}/users/records/{ana}", as_ana)
        self.guarded = Work(f"{self.api}/reports/records/{report}", as_ana)

    def login_of(self, collection: str, name: str) -> Work:
        body = {"identity": f"{name}@example.test", "password": PASSWORD}
        return Work(f"{self.api}/{collection}/auth-with-password", body=body, connections=16)

    def make(self, path: str, body: dict[str, Any], method: str = "POST") -> str:
        """Returns the id."""
        made = Work(self.api + path, self.as_root, body).send(method)
        return str(made["id"])

    def make_collections(self) -> None:
        users = self.make("/users", {"authAlert": {"enabled": False}}, "PATCH")

        members = {"name": "members", "type": "relation", "collectionId": users, "maxSelect": 99}
        teams = self.make("", {"name": "teams", "fields": [members]})

        team = {"name": "team", "type": "relation", "collectionId": teams, "maxSelect": 1}
        members_only = "team.members.id ?= @request.auth.id"
        self.make("", {"name": "reports", "fields": [team], "viewRule": members_only})


class Ems:
    """On a private cluster. ana is in the group staff, with token number 0."""

    def __init__(
        self, cleanup: ExitStack, folder: Path, upstream: str, toml: str = "", has_keys: bool = True
    ) -> None:
        self.cleanup = cleanup
        self.folder = folder

        application_id = secrets.token_hex(16)
        app_secret = secrets.token_hex(16)
        self.master = secrets.token_hex(16)
        self.keys = {
            "X-Embarcadero-Application-Id": application_id,
            "X-Embarcadero-App-Secret": app_secret,
        }

        keys = f"""
            keys.application_id = "{application_id}"
            keys.app_secret = "{app_secret}"
            keys.master_secret = "{self.master}"
        """

        folder.mkdir()
        (folder / "ems.toml").write_text(f"""
            {keys if has_keys else ""}
            database.data_dir = "data"
            passwords.cost = {BCRYPT_COST}
            resources.Reports.reply = "reports test"
            resources.Orders.upstream = "{upstream}"
            {toml}
        """)
        self.process, self.url = self.start()

        self.ctl("group add staff")
        self.ctl("group grant staff Reports Orders")
        self.ctl("user add ana --group staff --password-stdin", PASSWORD)
        self.sql(
            "INSERT INTO ems.sessions (token_hash, user_id) "
            "SELECT sha256(repeat('0', 32)::bytea), id FROM ems.users"
        )

    def command(self, program: str) -> list[str]:
        return [f"{os.environ['EMS_BIN']}/{program}", "--config", str(self.folder / "ems.toml")]

    def start(self, *options: str, scheme: str = "http") -> tuple[Process, str]:
        address = free_address()
        url = f"{scheme}://{address}"

        command = [*self.command("ems-server"), "--listen", address, *options]
        process = Process(self.cleanup, command, self.folder / "log", f"{url}/_ems/ready")
        return process, url

    def restart(self) -> None:
        """The new server starts first, so that the cluster stays up."""
        old = self.process
        self.process, self.url = self.start()
        old.stop()

    def ctl(self, arguments: str, stdin: str = "") -> float:
        """Returns the seconds that it took."""
        command = self.command("emsctl") + arguments.split()

        began = time.monotonic()
        subprocess.run(command, input=stdin.encode(), check=True, capture_output=True)
        return time.monotonic() - began

    def sql(self, statements: str) -> str:
        host = str(self.folder / "data/socket")
        command = [os.environ["PSQL"], "-XqAt", "-vON_ERROR_STOP=1", "-h", host, "postgres", "ems"]

        psql = subprocess.run(
            command, input=statements, check=True, stdout=subprocess.PIPE, text=True
        )
        return psql.stdout

    def get(self, path: str) -> Work:
        return Work(self.url + path, {**self.keys, "X-Embarcadero-Session-Token": "0" * 32})

    def login(self) -> Work:
        body = {"username": "ana", "password": PASSWORD}
        return Work(f"{self.url}/users/login", self.keys, body, connections=16)
