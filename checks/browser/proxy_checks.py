"""The recipes of docs/forward-auth.md, as they are written but for their ports."""

import json
import re
import subprocess
import threading
from collections.abc import Callable
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import static_site
from stage import PASSWORD, REPOSITORY, Stage, fetch, stop

MANUAL = (REPOSITORY / "docs/forward-auth.md").read_text(encoding="utf-8")

FORGED = "forged"
RECIPES_REMOVE = [
    "X-EMS-Auth",
    "X-EMS-User-Id",
    "X-EMS-User-Name",
    "X-EMS-Groups",
    "X-EMS-Endpoint",
    "X-EMS-Tenant",
    "Remote-User",
    "remote-groups",
    "X-Embarcadero-Master-Secret",
    "X-Embarcadero-Tenant-Id",
    "Forwarded",
    "X-Forwarded-Method",
    "X-Forwarded-Port",
    "X-Forwarded-Prefix",
    "X-Forwarded-Uri",
    "X-Real-IP",
    "Proxy",
]
OTHER_CLAIMS = [
    "X_EMS_Groups",
    "X.EMS.Groups",
    "X-EMS_Groups",
    "Remote_User",
    "X-EMS-Gateway-Secret",
    "X-WebAuth-User",
    "X-Forwarded-User",
    "X-Auth-Request-Email",
    "X-HTTP-Method-Override",
    "X-Original-URL",
]


class Echo(BaseHTTPRequestHandler):
    """Answers with the headers of the request, and the length of its body."""

    def serve(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", "0")))
        seen = {name.lower(): ", ".join(self.headers.get_all(name, [])) for name in self.headers}
        reply = json.dumps({**seen, "body": len(body)}).encode()

        self.send_response(200)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, format: str, *args: object) -> None:
        pass

    do_GET = do_POST = do_OPTIONS = serve


class Recipe:
    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.proxy_port = stage.free_port()
        self.ems_port = stage.free_port()
        self.application_port = stage.free_port()
        self.wiki = f"http://wiki.localhost:{self.proxy_port}"

    def block(self, language: str, start: str = "") -> str:
        """The manual's first block in this language that starts so."""
        text = start + MANUAL.split(f"```{language}\n{start}")[1].split("```")[0]

        ports = {"8000": self.proxy_port, "8080": self.ems_port, "9000": self.application_port}
        return re.sub(r"(?<=:)(8000|8080|9000)\b", lambda port: str(ports[port[0]]), text)

    def seen(self, headers: dict[str, str], path: str = "/") -> dict[str, str]:
        """What the application receives, less the headers that are empty."""
        reply = fetch(self.wiki + path, headers)
        assert reply.status == 200, reply
        return {name: value for name, value in json.loads(reply.text).items() if value}


def start_nginx(recipe: Recipe) -> None:
    recipe.stage.start_nginx("nginx", recipe.proxy_port, recipe.block("nginx"))


def start_caddy(recipe: Recipe) -> None:
    recipe.stage.write("Caddyfile", "{\nadmin off\nauto_https off\n}\n" + recipe.block("caddyfile"))
    recipe.stage.start("caddy", recipe.proxy_port, "caddy", "run")


def start_traefik(recipe: Recipe) -> None:
    stage = recipe.stage
    stage.write("ems.yml", recipe.block("yaml"))
    command = recipe.block("sh", "traefik").split()
    stage.start("traefik", recipe.proxy_port, *command, "--global.checknewversion=false")

    # It listens before it has read its file.
    stage.browser.wait_until("Traefik", lambda: fetch(recipe.wiki, {}).status != 404)


def sign_in_with_a_browser(recipe: Recipe) -> str:
    """Returns the site's cookie of ana."""
    stage = recipe.stage
    browser = stage.browser
    static_site.land_on_each_page(stage, recipe.wiki)

    long_link = f"{recipe.wiki}/guide/?q={'a' * 6000}"
    stage.sign_in(long_link, "bob")
    browser.expect("You are signed in as bob")
    browser.expect_url(long_link)

    browser.press("Sign out")
    browser.press("Sign in again")
    browser.sign_in("ana", PASSWORD)
    browser.expect("The front page")

    [cookie] = browser.driver.get_cookies()
    return f"{cookie['name']}={cookie['value']}"


def keep_credentials_from_the_application(recipe: Recipe, cookie: str) -> None:
    token = recipe.stage.emsctl("token add ana script")

    for credential in [
        {"Cookie": cookie},
        {"Authorization": f"Bearer {token}"},
        {"X-Embarcadero-Session-Token": token},
    ]:
        seen = recipe.seen(credential)
        assert seen["remote-user"] == seen["x-ems-user-name"] == "ana", seen
        assert seen["remote-groups"] == seen["x-ems-groups"] == "staff", seen
        assert not {"cookie", "authorization"} & seen.keys(), seen
        assert token not in str(seen) and "ems_site" not in str(seen), seen

    seen = recipe.seen({"Cookie": f"a=1; {cookie}; b=2", "Authorization": "Bearer its-own"})
    assert (seen["cookie"], seen["authorization"]) == ("a=1; b=2", "Bearer its-own"), seen

    upload = fetch(recipe.wiki, {"Cookie": cookie}, "POST", bytes(3_000_000))
    assert json.loads(upload.text)["body"] == 3_000_000, upload


def forge_headers(recipe: Recipe) -> None:
    """bob is in no group and an anonymous caller has no name, so some true values are empty."""
    stage = recipe.stage
    as_bob = {"Authorization": f"Bearer {stage.emsctl('token add bob script')}"}

    for caller in [as_bob, {}]:
        seen = recipe.seen({**caller, **dict.fromkeys(RECIPES_REMOVE, FORGED)})
        assert FORGED not in str(seen), seen
        assert seen.get("remote-user") == ("bob" if caller else None), seen

        for name in OTHER_CLAIMS:
            for hidden_from_ems in [{}, {"Connection": name}]:
                reply = fetch(recipe.wiki, {**caller, **hidden_from_ems, name: FORGED})
                assert reply.status in (200, 400) and FORGED not in reply.text, (name, reply)

    # A header that `Connection` names is for one hop only.
    seen = recipe.seen({**as_bob, "Connection": ", ".join(RECIPES_REMOVE)})
    assert seen["remote-user"] == seen["x-ems-user-name"] == "bob", seen

    assert fetch(recipe.wiki, {**as_bob, "X-Forwarded-Method": "GET"}, "POST").status == 403


def switch_protocols(recipe: Recipe, cookie: str) -> None:
    """Anyone may read, and only ana may write."""
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket"}
    key = {"Sec-WebSocket-Key": "a"}
    assert recipe.seen({"Cookie": cookie, **upgrade, **key})["upgrade"] == "websocket"

    for method, headers in [
        ("GET", {**upgrade, **key}),
        ("GET", upgrade),
        ("GET", {**upgrade, **key, "Connection": "Upgrade, Sec-WebSocket-Key"}),
        ("GET", {**upgrade, "Upgrade": "h2c"}),
        ("OPTIONS", {**upgrade, **key}),
    ]:
        reply = fetch(recipe.wiki, headers, method)
        is_forwarded_plainly = reply.status == 200 and not json.loads(reply.text).get("upgrade")
        assert reply.status in (400, 401) or is_forwarded_plainly, (headers, reply)


def name_two_hosts(recipe: Recipe) -> None:
    connection = HTTPConnection("127.0.0.1", recipe.proxy_port)
    connection.request("GET", f"{recipe.wiki}/", headers={"Host": "secret.localhost"})

    seen = json.load(connection.getresponse())
    assert "secret" not in str(seen), seen
    connection.close()


def name_an_unknown_host(recipe: Recipe) -> None:
    """It gets neither the password form nor the API. Caddy answers 200 with no text."""
    for path in ["/_ems/login", "/"]:
        reply = fetch(recipe.wiki.replace("wiki", "unknown") + path, {})
        assert reply.status == 404 or not reply.text, (path, reply)


def tell_refusals_apart(recipe: Recipe, cookie: str, ems: subprocess.Popen[bytes]) -> None:
    as_ana = {"Cookie": cookie}

    challenge = fetch(recipe.wiki, {}, "POST", b"a=1")
    assert challenge.status == 401 and "Basic" in challenge.headers["WWW-Authenticate"], challenge
    assert fetch(recipe.wiki, {**as_ana, "Origin": "http://other.localhost"}, "POST").status == 403

    question = {**as_ana, "X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/"}
    for path in ["/_ems/auth/Wiki", "/_ems/%61uth/Wiki", "/_ems/auth/Wiki/check"]:
        for origin in [recipe.wiki, recipe.wiki.replace("wiki", "id")]:
            assert fetch(origin + path, question).status == 404, origin + path

    recipe.stage.emsctl("group remove-user staff ana")
    assert fetch(recipe.wiki, as_ana).status == 403

    recipe.stage.emsctl("group add-user staff ana")
    stop(ems)
    assert fetch(recipe.wiki, as_ana).status in (500, 502)


def check(stage: Stage, start_proxy: Callable[[Recipe], None], for_files: str = "") -> None:
    recipe = Recipe(stage)
    ems = stage.start_ems(recipe.ems_port, recipe.block("toml"), "Wiki")
    files = static_site.start(stage, recipe.application_port, for_files)
    start_proxy(recipe)

    cookie = sign_in_with_a_browser(recipe)
    stop(files)

    echo = stage.enter_context(ThreadingHTTPServer(("127.0.0.1", recipe.application_port), Echo))
    threading.Thread(target=echo.serve_forever, daemon=True).start()
    stage.callback(echo.shutdown)

    keep_credentials_from_the_application(recipe, cookie)

    stage.emsctl('acl set Wiki.Read {"public":true}')
    forge_headers(recipe)
    switch_protocols(recipe, cookie)
    name_two_hosts(recipe)
    name_an_unknown_host(recipe)
    stage.emsctl("acl unset Wiki.Read")

    tell_refusals_apart(recipe, cookie, ems)


def behind_nginx(stage: Stage) -> None:
    check(stage, start_nginx)


def behind_caddy(stage: Stage) -> None:
    check(stage, start_caddy)


def behind_traefik(stage: Stage) -> None:
    # As the manual says beside this recipe.
    check(stage, start_traefik, "absolute_redirect off;")


CHECKS = [behind_nginx, behind_caddy, behind_traefik]
