"""What one check runs on: a database, a configuration, a backend and a client."""

import json
import re
import secrets
import signal
import ssl
import subprocess
import threading
from contextlib import ExitStack
from http.client import HTTPConnection, HTTPSConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from wine import PROGRAMS, TIMEOUT_SECONDS, Wine, wait_until

SERVER = rf"{PROGRAMS}\ems-server.exe"
EMSCTL = rf"{PROGRAMS}\emsctl.exe"
PASSWORD = "Zoë's pässword"

Record = dict[str, Any]


class Backend(ThreadingHTTPServer):
    """It answers with the request's headers. Below /slow, it first waits to be released."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.is_waiting = threading.Event()
        self.released = threading.Event()
        self.stream_closed = threading.Event()


class Handler(BaseHTTPRequestHandler):
    server: Backend

    def do_GET(self) -> None:
        self.send_response_only(200)

        if self.path == "/events":
            self.stay_silent()
            return

        if self.path == "/slow":
            self.server.is_waiting.set()
            self.server.released.wait(TIMEOUT_SECONDS)

        body = json.dumps({name.lower(): value for name, value in self.headers.items()}).encode()
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def stay_silent(self) -> None:
        self.send_header("Content-Type", "text/event-stream")
        self.end_headers()

        self.server.released.wait(TIMEOUT_SECONDS)
        self.wfile.write(b"data: one\n\n")

        try:
            self.rfile.read()
        finally:
            self.server.stream_closed.set()


class Client:
    def __init__(self, banner: str, authority: str | None = None) -> None:
        found = re.findall(r"listening on https?://127\.0\.0\.1:(\d+)", banner)
        self.port = int(found[-1])
        self.authority = authority

    def connect(self) -> HTTPConnection:
        if self.authority is None:
            return HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT_SECONDS)

        context = ssl.create_default_context(cafile=self.authority)
        return HTTPSConnection("127.0.0.1", self.port, timeout=TIMEOUT_SECONDS, context=context)

    def ask(self, path: str, status: int, token: str = "", body: object = None) -> Record:
        """A POST if there is a body. The reply must have this status."""
        method = "GET" if body is None else "POST"
        content = None if body is None else json.dumps(body)

        connection = self.connect()
        connection.request(method, path, content, {"X-Embarcadero-Session-Token": token})
        reply = connection.getresponse()
        text = reply.read().decode()
        connection.close()

        assert reply.status == status, f"{method} {path} is {reply.status}: {text}"
        return dict(json.loads(text))

    def log_in(self, name: str) -> str:
        account = {"username": name, "password": PASSWORD}
        return str(self.ask("/users/login", 201, body=account)["sessionToken"])


class Installation(ExitStack):
    def __init__(self, wine: Wine) -> None:
        super().__init__()
        self.wine = wine
        self.database = wine.new_database()
        self.folder = rf"C:\Our Apps\Café {secrets.token_hex(4)}"
        self.log = wine.folder / f"server-{secrets.token_hex(4)}.log"
        self.log.touch()

        self.backend = self.enter_context(Backend())
        threading.Thread(target=self.backend.serve_forever).start()
        self.callback(self.backend.shutdown)
        self.callback(self.backend.released.set)

        self.variables = {"EMS_CONFIG": rf"{self.folder}\base.toml;{self.folder}\emsserver.ini"}
        self.write("database.url", self.database)
        self.write("emsserver.ini", "[Server.Authorization]")
        self.configure("")

    def write(self, name: str, text: str, encoding: str = "utf-8") -> None:
        self.wine.write(rf"{self.folder}\{name}", text, encoding)

    def configure(self, more: str) -> None:
        lines = [
            rf"database.url_file = '{self.folder}\database.url'",
            "server.listen = '127.0.0.1:0'",
            f"server.upstream = 'http://127.0.0.1:{self.backend.server_port}'",
            "passwords.cost = 4",
            more,
        ]
        self.write("base.toml", "\n".join(lines))

    def ctl(self, *arguments: str, text: str = "", status: int = 0) -> str:
        return self.wine.run(EMSCTL, *arguments, variables=self.variables, text=text, status=status)

    def start_server(self) -> subprocess.Popen[bytes]:
        server = self.wine.spawn([SERVER], self.variables, self.log)
        self.callback(server.wait, TIMEOUT_SECONDS)
        self.callback(server.send_signal, signal.SIGINT)

        wait_until("the server", lambda: "Open to" in self.logged() or server.poll() is not None)
        assert server.poll() is None, "the server has exited"
        return server

    def serve(self) -> Client:
        self.start_server()
        return Client(self.logged())

    def logged(self) -> str:
        return self.log.read_text("utf-8", errors="replace")
