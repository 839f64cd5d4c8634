#!/usr/bin/env python3
"""A web application with no login of its own. It takes the user's name from a header.

usage: wiki.py PORT ACCOUNT_URL
"""

import html
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PORT = int(sys.argv[1])
ACCOUNT_URL = sys.argv[2]

PAGE = """<!DOCTYPE html>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Wiki</title>
<body style="max-width: 36rem; margin: 3rem auto; padding: 0 1rem; font: 16px/1.6 system-ui">
<h1>Hello, {user}</h1>
<p>This is the page <code>{path}</code> of an application that has no login of its own.</p>
<ul>
  <li><a href="/admin">A page for the group admin</a>
  <li><a href="{account_url}">Your account</a>
  <li><a href="/_ems/logout">Sign out</a>
</ul>
"""


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        # Python reads headers as Latin-1, and the name is UTF-8.
        user = self.headers.get("Remote-User", "").encode("latin-1").decode()

        page = PAGE.format(
            user=html.escape(user),
            path=html.escape(self.path),
            account_url=html.escape(ACCOUNT_URL),
        ).encode()

        self.send_response(200)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(page)))
        self.end_headers()
        self.wfile.write(page)


if __name__ == "__main__":
    # On loopback only, since it believes whoever sends that header.
    server = ThreadingHTTPServer(("127.0.0.1", PORT), Handler)
    print(f"listening on http://127.0.0.1:{PORT}", flush=True)
    server.serve_forever()
