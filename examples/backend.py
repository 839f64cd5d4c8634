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
    def came_through_ems(self) -> bool:
        sent = self.headers.get("X-EMS-Gateway-Secret", "")
        return hmac.compare_digest(sent.encode("latin-1"), GATEWAY_SECRET.encode())

    def serve(self) -> None:
        length = int(self.headers.get("Content-Length", "0"))
        self.rfile.read(length)

        if GATEWAY_SECRET and not self.came_through_ems():
            self.send_error(403, "Call this service through ems")
            return

        # Names are percent-encoded, so the list is split before they are decoded.
        groups = self.headers.get("X-EMS-Groups", "").split(",")
        caller = {
            "auth": self.headers.get("X-EMS-Auth"),
            "user": unquote(self.headers.get("X-EMS-User-Name", "")) or None,
            "groups": [unquote(name) for name in groups if name],
            "endpoint": self.headers.get("X-EMS-Endpoint"),
            "path": self.path,
        }

        body = json.dumps(caller).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = serve


if __name__ == "__main__":
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 9000
    server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
