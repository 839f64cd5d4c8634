#!/usr/bin/env python3
"""A stand-in for RAD Server, to rehearse a migration against. It shares no code with ems.

usage: rad_server_stand_in.py DATA.json [PORT]

It follows the published protocol as far as a migration needs it: listing users and groups, and
logging in. DATA.json has "users" (records with a "password") and "groups", and is read again for
each request. The keys come from MASTER_SECRET and, if set, APPLICATION_ID, APP_SECRET, TENANT_ID
and TENANT_SECRET. With FAIL_EVERY=N, each Nth request gets 503. Each request is printed, with the
name in a login.
"""

import itertools
import json
import os
import secrets
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

Record = dict[str, Any]
# A status and a JSON body.
Reply = tuple[int, Any]


def error(status: int, title: str, description: str) -> Reply:
    return status, {"error": title, "description": description}


UNAUTHORIZED = error(401, "Unauthorized request", "Credentials are not valid")
NOT_FOUND = error(404, "Not found", "Resource or record not found")
UNAVAILABLE = error(503, "Service unavailable", "Try again")

REQUEST_NUMBERS = itertools.count(1)


def without_password(record: Record) -> Record:
    return {key: value for key, value in record.items() if key != "password"}


def log_in(users: list[Record], login: Record) -> Reply:
    for user in users:
        if user["username"] == login.get("username") and user["password"] == login.get("password"):
            return 201, {**without_password(user), "sessionToken": secrets.token_hex(16)}
    return UNAUTHORIZED


def list_page(records: list[Record], query: str) -> Reply:
    parameters = {name: int(values[0]) for name, values in parse_qs(query).items()}
    skip = parameters.get("skip", 0)
    limit = parameters.get("limit")

    page = records[skip:][:limit]
    return 200, [without_password(record) for record in page]


def get_user(users: list[Record], lower_case_id: str) -> Reply:
    for user in users:
        if user["_id"].lower() == lower_case_id:
            return 200, without_password(user)
    return NOT_FOUND


class Handler(BaseHTTPRequestHandler):
    def passes(self, key: str) -> bool:
        variable = key.upper().replace("-", "_")
        expected = os.environ.get(variable)
        sent = self.headers.get(f"X-Embarcadero-{key}", "")
        if key.startswith("Tenant"):
            sent = unquote(sent)
        return expected is None or sent == expected

    def reply_to(self, login: Record) -> Reply:
        fail_every = int(os.environ.get("FAIL_EVERY", 10**9))
        if next(REQUEST_NUMBERS) % fail_every == 0:
            return UNAVAILABLE

        if not self.passes("Application-Id"):
            return NOT_FOUND

        is_master = "X-Embarcadero-Master-Secret" in self.headers
        secret = "Master-Secret" if is_master else "App-Secret"
        for key in (secret, "Tenant-Id", "Tenant-Secret"):
            if not self.passes(key):
                return UNAUTHORIZED

        data = json.loads(Path(sys.argv[1]).read_text("utf-8"))
        url = urlsplit(self.path)
        segments = unquote(url.path).strip("/").lower().split("/")

        match self.command, segments:
            case "POST", ["users", "login"]:
                return log_in(data["users"], login)
            case "GET", _ if not is_master:
                return UNAUTHORIZED
            case "GET", ["users" | "groups" as resource]:
                return list_page(data[resource], url.query)
            case "GET", ["users", user_id]:
                return get_user(data["users"], user_id)
        return NOT_FOUND

    def serve(self) -> None:
        length = int(self.headers.get("Content-Length", "0"))
        login = json.loads(self.rfile.read(length) or "{}")
        status, reply = self.reply_to(login)

        name = json.dumps(login.get("username", ""))
        print(self.command, self.path, name, status, file=sys.stderr, flush=True)

        body = json.dumps(reply).encode()
        self.send_response_only(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = serve


if __name__ == "__main__":
    if len(sys.argv) < 2 or not os.environ.get("MASTER_SECRET"):
        sys.exit(__doc__)

    port = int(sys.argv[2]) if len(sys.argv) > 2 else 8090
    server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
