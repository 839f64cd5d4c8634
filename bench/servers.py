"""The servers under measurement, each on loopback and in a throwaway folder."""

import os
import secrets
import socket
import subprocess
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from load import Work

PASSWORD = secrets.token_hex(12)
BCRYPT_COST = 10  # PocketBase's default


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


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

    def megabytes(self, figure: str = "VmRSS") -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(figure + ":")[1].split()[0]) * 1024 / 1e6


class Nginx:
    """A front with two workers, and behind it an upstream that ems forwards to as well."""

    REPLY = """return 200 '{"username":"ana","_id":"04C3B621-A056-49CF-8C56-D18E8363F58E"}';"""

    def __init__(self, cleanup: ExitStack, folder: Path) -> None:
        self.upstream = self.start(cleanup, folder / "back", 1, "", "location = /check { return 204; }")
        pool = f"upstream back {{ server {self.upstream[7:]}; keepalive 128; keepalive_requests 1000000; }}"
        locations = """
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            location /plain { proxy_pass http://back; }
            location /checked { auth_request /check; proxy_pass http://back; }
            location = /check { internal; proxy_pass http://back; proxy_pass_request_body off; }"""
        url = self.start(cleanup, folder / "front", 2, pool, locations)
        self.fixed, self.plain, self.checked = (Work(f"{url}/{path}") for path in ("", "plain", "checked"))

    def start(self, cleanup: ExitStack, folder: Path, workers: int, pool: str, locations: str) -> str:
        address = f"127.0.0.1:{free_port()}"
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        folder.mkdir()
        (folder / "nginx.conf").write_text(f"""
            daemon off; pid nginx.pid; worker_processes {workers};
            events {{ worker_connections 4096; }}
            http {{
                access_log off; keepalive_requests 1000000; default_type application/json;
                {"".join(f"{kind}_temp_path {kind};" for kind in kinds)} {pool}
                server {{ listen {address} reuseport; {locations} location / {{ {self.REPLY} }} }}
            }}""")
        command = ["nginx", "-e", "stderr", "-p", str(folder), "-c", "nginx.conf"]
        Process(cleanup, command, folder / "log", f"http://{address}/")
        return f"http://{address}"


class PocketBase:
    """One user, and one record that only the members of her group may see."""

    def __init__(self, cleanup: ExitStack, folder: Path) -> None:
        address, data = (
            f"127.0.0.1:{free_port()}",
            ["--dir", str(folder / "pocketbase"), "--automigrate=false"],
        )
        api = f"http://{address}/api/collections"
        command = ["pocketbase", "superuser", "upsert", "root@example.test", PASSWORD, *data]
        subprocess.run(command, check=True, capture_output=True)
        command = ["pocketbase", "serve", "--http", address, *data]
        self.process = Process(cleanup, command, folder / "pocketbase.log", f"http://{address}/api/health")

        def login(collection: str, name: str) -> Work:
            body = {"identity": f"{name}@example.test", "password": PASSWORD}
            return Work(f"{api}/{collection}/auth-with-password", body=body, connections=16)

        root = {"Authorization": login("_superusers", "root").send()["token"]}

        def make(path: str, body: dict[str, Any], method: str = "POST") -> str:
            return str(Work(api + path, root, body).send(method)["id"])

        users = make("/users", {"authAlert": {"enabled": False}}, "PATCH")
        members = {"name": "members", "type": "relation", "collectionId": users, "maxSelect": 99}
        teams = make("", {"name": "teams", "fields": [members]})
        team = {"name": "team", "type": "relation", "collectionId": teams, "maxSelect": 1}
        make("", {"name": "reports", "fields": [team], "viewRule": "team.members.id ?= @request.auth.id"})
        ana = make(
            "/users/records", {"email": "ana@example.test", "password": PASSWORD, "passwordConfirm": PASSWORD}
        )
        report = make("/reports/records", {"team": make("/teams/records", {"members": [ana]})})
        self.login = login("users", "ana")
        token = {"Authorization": self.login.send()["token"]}
        self.me = Work(f"{api}/users/records/{ana}", token)
        self.guarded = Work(f"{api}/reports/records/{report}", token)


class Ems:
    """All three keys set, on a private cluster. ana is in the group staff, and her token is number 0."""

    def __init__(self, cleanup: ExitStack, folder: Path, upstream: str) -> None:
        self.cleanup, self.folder = cleanup, folder
        folder.mkdir()
        application, secret, self.master = (secrets.token_hex(16) for _ in range(3))
        (folder / "ems.toml").write_text(f"""
            database.data_dir = "data"
            keys.application_id = "{application}"
            keys.app_secret = "{secret}"
            keys.master_secret = "{self.master}"
            passwords.cost = {BCRYPT_COST}
            resources.Reports.reply = "reports test"
            resources.Orders.upstream = "{upstream}"
        """)
        self.keys = {"X-Embarcadero-Application-Id": application, "X-Embarcadero-App-Secret": secret}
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

    def start(self) -> tuple[Process, str]:
        address = f"127.0.0.1:{free_port()}"
        command = [*self.command("ems-server"), "--listen", address]
        return Process(
            self.cleanup, command, self.folder / "log", f"http://{address}/_ems/ready"
        ), f"http://{address}"

    def restart(self) -> None:
        """The new server starts first, so that the cluster stays up."""
        old = self.process
        self.process, self.url = self.start()
        old.stop()

    def ctl(self, arguments: str, stdin: str = "") -> float:
        """Returns the seconds that it took."""
        began = time.monotonic()
        subprocess.run(
            self.command("emsctl") + arguments.split(), input=stdin.encode(), check=True, capture_output=True
        )
        return time.monotonic() - began

    def sql(self, statements: str) -> str:
        command = [
            os.environ["PSQL"],
            "-XqAt",
            "-vON_ERROR_STOP=1",
            "-h",
            str(self.folder / "data/socket"),
            "postgres",
            "ems",
        ]
        return subprocess.run(command, input=statements, check=True, stdout=subprocess.PIPE, text=True).stdout

    def get(self, path: str) -> Work:
        return Work(self.url + path, {**self.keys, "X-Embarcadero-Session-Token": "0" * 32})

    def login(self) -> Work:
        work = Work(f"{self.url}/users/login", self.keys, {"username": "ana", "password": PASSWORD})
        return replace(work, connections=16)
