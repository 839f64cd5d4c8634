#!/usr/bin/env python3
"""A stand-in for RAD Server, to rehearse a migration against. It shares no code with ems.

usage: rad_server_stand_in.py DATA.json [PORT]

It follows the published protocol as far as a migration needs it: listing users and groups, logging
in, and calling packages. DATA.json has "users" (records with a "password") and "groups", and is
read again for each request. Each request is printed, with the name in a login.

Variables:
  MASTER_SECRET, APPLICATION_ID, APP_SECRET, TENANT_ID, TENANT_SECRET
                  The keys. Only the first is needed.
  INI             An emsserver.ini with the first three keys, and rules for whole packages.
  PREFIX          What stands before each path, such as /radserver or /emsserver.dll.
  GATEWAY_SECRET  The package Profile has been changed to use Ems.Caller, with this secret.
  FAIL_EVERY      With N, each Nth request gets 503.

The package Orders does not ask who is calling, Stores needs no tenant, and Profile needs a user.
"""

import configparser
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

# The user of each session token.
SESSIONS: dict[str, Record] = {}

# Like RAD Server, it reads this file only at its start.
INI = configparser.ConfigParser(interpolation=None)
INI.read(os.environ.get("INI", []), encoding="utf-8-sig")


def key_named(key: str) -> str | None:
    """The key for the header `X-Embarcadero-{key}`, if one is set."""
    in_ini = INI.get("Server.Keys", key.replace("-", ""), fallback=None)
    return os.environ.get(key.upper().replace("-", "_")) or in_ini or None


def rule_admits(resource: str, user: Record | None, groups: list[Record]) -> bool:
    rule = json.loads(INI.get("Server.Authorization", resource, fallback='{"public": true}'))
    if rule.get("public"):
        return True
    if user is None:
        return False

    own_groups = {group["name"] for group in groups if user["_id"] in group["users"]}
    is_listed = not {"*", user["username"]}.isdisjoint(rule.get("users", []))
    return is_listed or not own_groups.isdisjoint(rule.get("groups", []))


def without_password(record: Record) -> Record:
    return {key: value for key, value in record.items() if key != "password"}


def log_in(users: list[Record], login: Record) -> Reply:
    for user in users:
        if user["username"] == login.get("username") and user["password"] == login.get("password"):
            token = secrets.token_hex(16)
            SESSIONS[token] = user
            return 201, {**without_password(user), "sessionToken": token}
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
        expected = key_named(key)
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

        url = urlsplit(self.path)
        path = unquote(url.path).lower()
        prefix = os.environ.get("PREFIX", "").lower()
        if not path.startswith(f"{prefix}/"):
            return NOT_FOUND
        segments = path.removeprefix(prefix).strip("/").split("/")

        is_master = "X-Embarcadero-Master-Secret" in self.headers
        keys = ["Master-Secret" if is_master else "App-Secret"]
        if segments[0] != "stores":
            keys += ["Tenant-Id", "Tenant-Secret"]
        if not all(self.passes(key) for key in keys):
            return UNAUTHORIZED

        data = json.loads(Path(sys.argv[1]).read_text("utf-8"))

        match self.command, segments:
            case "POST", ["users", "login"]:
                return log_in(data["users"], login)
            case _, ["orders" | "stores" | "profile" as package, *_]:
                return self.call(package, data["groups"], is_master)
            case "GET", _ if not is_master:
                return UNAUTHORIZED
            case "GET", ["users" | "groups" as resource]:
                return list_page(data[resource], url.query)
            case "GET", ["users", user_id]:
                return get_user(data["users"], user_id)
        return NOT_FOUND

    def call(self, package: str, groups: list[Record], is_master: bool) -> Reply:
        user = SESSIONS.get(self.headers.get("X-Embarcadero-Session-Token", ""))
        if not is_master and not rule_admits(package, user, groups):
            return error(401, "Unauthorized request", "The old server's rule refuses this")

        if package == "profile":
            return self.profile(user)
        return 200, f"{package} from the old server"

    def profile(self, user: Record | None) -> Reply:
        """`user` stands for `AContext.User`."""
        name = user["username"] if user else ""

        if gateway_secret := os.environ.get("GATEWAY_SECRET"):
            if self.headers.get("X-EMS-Gateway-Secret") != gateway_secret:
                return error(403, "Forbidden", "Call this service through ems")
            name = unquote(self.headers.get("X-EMS-User-Name", ""))

        if not name:
            return error(401, "Unauthorized request", "User required")
        return 200, f"profile of {name}"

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

    do_GET = do_POST = do_PUT = do_DELETE = serve


if __name__ == "__main__":
    if len(sys.argv) < 2 or not key_named("Master-Secret"):
        sys.exit(__doc__)

    port = int(sys.argv[2]) if len(sys.argv) > 2 else 8090
    server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
