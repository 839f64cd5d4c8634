#!/usr/bin/env python3
"""A service with no access control of its own. It answers with who is calling.

usage: backend.py [PORT]

With GATEWAY_SECRET in its environment, it refuses requests that did not come through ems.
"""

import hmac
import json
import os
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

GATEWAY_SECRET = os.environ.get("GATEWAY_SECRET", "")


class Handler(BaseHTTPRequestHandler):
    def answer(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length", "0")))
        sent = self.headers.get("X-EMS-Gateway-Secret", "")
        if GATEWAY_SECRET and not hmac.compare_digest(sent.encode("latin-1"), GATEWAY_SECRET.encode()):
            self.send_error(403, "Call this service through ems")
            return
        caller = {
            "auth": self.headers.get("X-EMS-Auth"),
            "user": unquote(self.headers.get("X-EMS-User-Name", "")) or None,
            "groups": [unquote(name) for name in self.headers.get("X-EMS-Groups", "").split(",") if name],
            "endpoint": self.headers.get("X-EMS-Endpoint"),
            "path": self.path,
        }
        body = json.dumps(caller).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = answer


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 9000), Handler)
    print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
