"""A real directory and a real OpenID provider, from checks/counterparts."""

import json
import os
import re
import signal
import subprocess
import time
from collections.abc import Iterable
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode, urljoin, urlsplit

from servers import PASSWORD, free_address

DOMAIN = "dc=ems,dc=test"
ADMIN = ["-D", f"cn=admin,{DOMAIN}", "-w", "Admin-password-1"]
SIGNIN = "http://id.localhost"


def start(cleanup: ExitStack, command: list[str], log: Path, says: str) -> subprocess.Popen[bytes]:
    process = subprocess.Popen(command, stdout=log.open("a"), stderr=subprocess.STDOUT)
    cleanup.callback(process.wait)
    cleanup.callback(process.kill)

    while says not in log.read_text():
        assert process.poll() is None, log.read_text()
        time.sleep(0.05)
    return process


class OpenLdap:
    """Its users are u0, u1 and so on. All are in the groups staff and sales."""

    def __init__(self, cleanup: ExitStack, folder: Path, users: int) -> None:
        folder.mkdir()
        self.folder = folder
        self.url = f"ldaps://{free_address()}"

        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ldap"
        files = "-keyout key.pem -out cert.pem -addext subjectAltName=IP:127.0.0.1"
        command = ["openssl", *request.split(), *files.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

        script = Path(__file__).resolve().parents[1] / "counterparts/openldap"
        command = [str(script), str(folder), self.url]
        self.process = start(cleanup, command, folder / "log", "slapd starting")
        self.fill(users)

    def fill(self, users: int) -> None:
        password = f"userPassword: {PASSWORD}"
        records = [
            f"dn: {DOMAIN}\nobjectClass: domain",
            f"dn: cn=ems,{DOMAIN}\nobjectClass: person\nsn: ems\n{password}",
        ]
        for number in range(users):
            names = f"cn: u{number}\nsn: u{number}"
            records.append(
                f"dn: {self.dn(number)}\nobjectClass: inetOrgPerson\n{names}\n{password}"
            )

        members = "".join(f"\nmember: {self.dn(number)}" for number in range(users))
        for group in ["staff", "sales"]:
            records.append(f"dn: cn={group},{DOMAIN}\nobjectClass: groupOfNames{members}")
        self.change("\n\n".join(records))

    def dn(self, number: int) -> str:
        return f"uid=u{number},{DOMAIN}"

    def change(self, ldif: str) -> None:
        environment = {**os.environ, "LDAPTLS_CACERT": str(self.folder / "cert.pem")}
        command = ["ldapmodify", "-a", "-x", "-H", self.url, *ADMIN]
        subprocess.run(
            command, input=f"{ldif}\n".encode(), env=environment, check=True, capture_output=True
        )

    def remove(self, number: int) -> None:
        self.change(f"dn: {self.dn(number)}\nchangetype: delete")

    def empty_group(self, group: str) -> None:
        only = f"replace: member\nmember: cn=ems,{DOMAIN}"
        self.change(f"dn: cn={group},{DOMAIN}\nchangetype: modify\n{only}")

    def set_frozen(self, is_frozen: bool) -> None:
        self.process.send_signal(signal.SIGSTOP if is_frozen else signal.SIGCONT)

    def searches(self) -> int:
        """Each page counts as one."""
        return (self.folder / "log").read_text().count(" SRCH base=")

    def section(self) -> str:
        return f"""
            [ldap.corp]
            kind = "openldap"
            url = "{self.url}"
            ca_file = "{self.folder / "cert.pem"}"
            base_dn = "{DOMAIN}"
            bind_dn = "cn=ems,{DOMAIN}"
            bind_password = "{PASSWORD}"
            admit = ["cn=staff,{DOMAIN}"]
            groups = {{ "cn=sales,{DOMAIN}" = "sales" }}
        """


class Provider:
    """Its subjects are u0, u1 and so on, and are their names too."""

    def __init__(self, cleanup: ExitStack, folder: Path, users: int) -> None:
        folder.mkdir()
        self.folder = folder

        settings = {"redirect": f"{SIGNIN}/_ems/oidc/company", "secret": PASSWORD}
        (folder / "settings.json").write_text(json.dumps(settings))
        self.numbers = set(range(users))
        self.write_accounts(self.numbers)

        script = Path(os.environ["CARGO_TARGET_DIR"]) / "tools/provider/provider.js"
        start(cleanup, ["node", str(script), str(folder)], folder / "log", "listening on")
        self.issuer = (folder / "log").read_text().split("listening on ")[1].split()[0]

    def write_accounts(self, numbers: Iterable[int]) -> None:
        accounts = {f"u{n}": {"preferred_username": f"u{n}", "groups": ["staff"]} for n in numbers}
        (self.folder / "next.json").write_text(json.dumps(accounts))
        (self.folder / "next.json").replace(self.folder / "accounts.json")

    def remove(self, number: int) -> None:
        self.numbers.remove(number)
        self.write_accounts(self.numbers)

    def refresh_times(self) -> list[float]:
        lines = (self.folder / "refreshes").read_text().splitlines()
        return [int(line.split()[0]) / 1000 for line in lines]

    def section(self) -> str:
        return f"""
            [signin]
            url = "{SIGNIN}"
            [oidc.company]
            issuer = "{self.issuer}"
            client_id = "ems"
            client_secret = "{PASSWORD}"
            admit = {{ groups = ["staff"] }}
        """


class Visitor:
    """As much of a browser as a sign-in at the provider needs."""

    def __init__(self, ems_url: str) -> None:
        self.ems_port = urlsplit(ems_url).port
        self.cookies: dict[str, str] = {}

    def sign_in(self, subject: str) -> None:
        url, page = self.open(f"{SIGNIN}/_ems/login")
        url, page = self.open(url, {"csrf": field(page, "csrf"), "provider": "company"})

        while not url.startswith(SIGNIN):
            form = {"prompt": field(page, "prompt"), "login": subject, "password": "any"}
            url, page = self.open(url, form)
        assert "Your account" in page, page

    def is_signed_in(self) -> bool:
        _, page = self.open(f"{SIGNIN}/_ems/account")
        return "Your account" in page

    def open(self, url: str, form: dict[str, str] | None = None) -> tuple[str, str]:
        """Follows redirects, and returns the last URL and its page."""
        parts = urlsplit(url)
        headers = {
            "Host": parts.netloc,
            "Cookie": "; ".join(f"{name}={value}" for name, value in self.cookies.items()),
            "Content-Type": "application/x-www-form-urlencoded",
        }

        connection = HTTPConnection("127.0.0.1", parts.port or self.ems_port, timeout=60)
        method, body = ("POST", urlencode(form)) if form else ("GET", None)
        connection.request(method, f"{parts.path}?{parts.query}", body, headers)
        reply = connection.getresponse()
        page = reply.read().decode()
        connection.close()

        for line in reply.headers.get_all("Set-Cookie", []):
            name, value = line.split(";")[0].split("=", 1)
            self.cookies[name] = value

        if location := reply.headers["Location"]:
            return self.open(urljoin(url, location))
        return url, page


def field(page: str, name: str) -> str:
    found = re.search(f'name="{name}" value="([^"]*)"', page)
    assert found, page
    return found[1]
