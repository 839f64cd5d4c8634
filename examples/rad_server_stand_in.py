#!/usr/bin/env python3
"""A stand-in for RAD Server, to rehearse a migration against. It shares no code with ems.

usage: rad_server_stand_in.py DATA.json [PORT]

It follows the published protocol as far as a migration needs it: listing users and groups, and logging in.
DATA.json has "users" (records with a "password") and "groups", and is read again for each request. The keys
come from MASTER_SECRET and, if set, APPLICATION_ID, APP_SECRET, TENANT_ID and TENANT_SECRET. With
FAIL_EVERY=N, each Nth request gets 503. Each request is printed, with the name in a login.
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

Answer = tuple[int, Any]
NOT_FOUND: Answer = 404, {"error": "Not found", "description": "Resource or record not found"}
UNAUTHORIZED: Answer = 401, {"error": "Unauthorized request", "description": "Credentials are not valid"}
REQUESTS = itertools.count(1)


def without_password(user: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in user.items() if key != "password"}


class Handler(BaseHTTPRequestHandler):
    def passes(self, key: str) -> bool:
        expected = os.environ.get(key.upper().replace("-", "_"))
        return expected is None or self.headers.get(f"X-Embarcadero-{key}") == expected

    def answer(self, login: dict[str, Any]) -> Answer:
        if next(REQUESTS) % int(os.environ.get("FAIL_EVERY", 10**9)) == 0:
            return 503, {"error": "Service unavailable", "description": "Try again"}
        is_master = "X-Embarcadero-Master-Secret" in self.headers
        if not self.passes("Application-Id"):
            return NOT_FOUND
        if not all(
            map(self.passes, ["Master-Secret" if is_master else "App-Secret", "Tenant-Id", "Tenant-Secret"])
        ):
            return UNAUTHORIZED
        data, url = json.loads(Path(sys.argv[1]).read_text("utf-8")), urlsplit(self.path)
        match self.command, unquote(url.path).strip("/").lower().split("/"):
            case "POST", ["users", "login"]:
                for user in data["users"]:
                    if (user["username"], user["password"]) == (login.get("username"), login.get("password")):
                        return 201, {**without_password(user), "sessionToken": secrets.token_hex(16)}
                return UNAUTHORIZED
            case "GET", _ if not is_master:
                return UNAUTHORIZED
            case "GET", ["users" | "groups" as resource]:
                query = {name: int(values[0]) for name, values in parse_qs(url.query).items()}
                page = data[resource][query.get("skip", 0) :][: query.get("limit")]
                return 200, [without_password(record) for record in page]
            case "GET", ["users", wanted]:
                found = [without_password(user) for user in data["users"] if user["_id"].lower() == wanted]
                return (200, found[0]) if found else NOT_FOUND
        return NOT_FOUND

    def serve(self) -> None:
        login = json.loads(self.rfile.read(int(self.headers.get("Content-Length", "0"))) or "{}")
        status, reply = self.answer(login)
        print(
            self.command,
            self.path,
            json.dumps(login.get("username", "")),
            status,
            file=sys.stderr,
            flush=True,
        )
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
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[2]) if len(sys.argv) > 2 else 8090), Handler)
    print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
