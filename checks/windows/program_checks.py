"""The two programs as an operator runs them, from a console."""

import json
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

from installation import EMSCTL, PASSWORD, SERVER, Client, Installation
from wine import TIMEOUT_SECONDS, wait_until


def signup_login_grant_revoke_and_the_gateway(here: Installation) -> None:
    here.write(r"secret files\gateway.secret", "from PowerShell\n", "utf-16")
    here.configure(r"server.upstream_secret_file = 'secret files\gateway.secret'")
    here.write("emsserver.ini", '[Server.Authorization]\nPedidos={"groups":["Gerência"]}', "cp1252")
    client = here.serve()

    client.ask("/users/signup", 201, body={"username": "Zoë", "password": PASSWORD})
    token = client.log_in("zoë")
    client.ask("/pedidos", 401, token)

    here.ctl("group", "add", "Gerência")
    here.ctl("group", "add-user", "Gerência", "Zoë")
    told = client.ask("/pedidos/7", 200, token)
    assert told["x-ems-groups"] == "Ger%C3%AAncia", told
    assert told["x-ems-gateway-secret"] == "from PowerShell", told

    here.ctl("group", "grant", "Gerência", "Reports")
    client.ask("/reports", 200, token)
    client.ask("/reports", 401)
    here.ctl("group", "revoke", "Gerência", "Reports")
    client.ask("/reports", 401, token)

    entry = json.loads(here.ctl("audit", "--action", "group.add", "--json"))[0]
    account = here.wine.run("cmd", "/c", r"echo %USERDOMAIN%\%USERNAME%").strip()
    assert account in entry["actor"].values(), entry
    assert "priority" not in here.logged()


def json_can_be_written_in_the_command_prompt(here: Installation) -> None:
    here.ctl("group", "add", "staff")
    here.write("rule.bat", rf'"{EMSCTL}" acl set Orders "{{\"groups\":[\"staff\"]}}"')

    printed = here.wine.run("cmd", "/c", rf"{here.folder}\rule.bat", variables=here.variables)

    assert '{"groups":["staff"]}' in printed, printed
    assert "--data-dir" not in here.ctl("--help")


def a_changed_file_and_emsctl_reload(here: Installation) -> None:
    client = here.serve()
    client.ask("/stock", 200)

    here.write("emsserver.ini", "[Server.Authorization]\nStock={}")
    wait_until("a reload", lambda: "was reloaded" in here.logged())
    client.ask("/stock", 401)

    here.write("emsserver.ini", "[Server.Authorization]")
    wait_until("a refused reload", lambda: "run `emsctl reload`" in here.logged())
    client.ask("/stock", 401)
    assert "SIGHUP" not in here.logged()

    assert f"Reloaded: 127.0.0.1:{client.port} on " in here.ctl("reload")
    client.ask("/stock", 200)

    here.write("emsserver.ini", "[Server.Authorization]\nStock=nonsense")
    here.variables = {"EMS_DATABASE_URL": here.database}
    assert rf"{here.folder}\emsserver.ini:2" in here.ctl("reload", status=1)


def backup_and_restore(here: Installation) -> None:
    client = here.serve()
    backup = rf"{here.folder}\my backup.txt"
    here.ctl("user", "add", "ana", "--password-stdin", text=f"{PASSWORD}\r\n")
    here.ctl("db", "backup", backup)

    # The second backup replaces the first.
    here.write("staff list.csv", f"username;password\nbob;{PASSWORD}\n", "utf-8-sig")
    here.ctl("user", "import", rf"{here.folder}\staff list.csv")
    here.ctl("db", "backup", backup)

    here.ctl("user", "import", "-", text="username\r\ncarl\r\n")
    token = client.log_in("bob")
    here.ctl("user", "delete", "ana", "--yes")
    assert "Restored 2 users" in here.ctl("db", "restore", backup, "--force", "--yes")

    client.ask("/users/me", 401, token)
    client.log_in("ana")
    client.log_in("bob")
    assert not list(here.wine.path(here.folder).glob(".ems-backup-*"))


def ctrl_c_lets_a_request_finish(here: Installation) -> None:
    server = here.start_server()
    client = Client(here.logged())

    with ThreadPoolExecutor() as pool:
        slow = pool.submit(client.ask, "/slow", 200)
        assert here.backend.is_waiting.wait(TIMEOUT_SECONDS)

        # Wine turns this into Ctrl-C.
        server.send_signal(signal.SIGINT)
        wait_until("the stop", lambda: "stopping once" in here.logged())
        here.backend.released.set()
        slow.result()

    assert server.wait(TIMEOUT_SECONDS) == 0
    assert json.loads(here.ctl("status", "--json"))["servers"] == []


def a_silent_stream_lasts_until_its_client_goes(here: Installation) -> None:
    connection = here.serve().connect()
    connection.request("GET", "/events")
    reply = connection.getresponse()

    # The server looks at the socket twice a second, and must not take silence for an end.
    assert not here.backend.stream_closed.wait(2)
    here.backend.released.set()
    assert reply.readline() == b"data: one\n"

    reply.close()
    connection.close()
    assert here.backend.stream_closed.wait(TIMEOUT_SECONDS)


def https(here: Installation) -> None:
    # The certificate and its key in one file, as `openssl pkcs12` writes them.
    both = rf"{here.folder}\site.pem"
    file = str(here.wine.path(both))
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=ems -keyout - -out -".split()
    made = subprocess.run(
        [*request, "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True
    )
    here.write("site.pem", made.stdout.decode())
    here.configure(f"server.tls_cert = '{both}'\nserver.tls_key = '{both}'")

    here.start_server()

    assert Client(here.logged(), file).ask("/stock", 200)["x-forwarded-proto"] == "https"


def a_database_url_is_required(here: Installation) -> None:
    for command in ([SERVER], [SERVER, "--check"], [EMSCTL, "status"], [EMSCTL, "reload"]):
        assert "on Windows, ems needs a database URL" in here.wine.run(*command, status=1)

    socket = ["--database-url", "postgres://ems@/ems?host=/tmp"]
    assert "no Unix socket" in here.wine.run(EMSCTL, "status", *socket, status=1)


def the_password_file_of_libpq_is_read(here: Installation) -> None:
    password = here.wine.password
    here.write("database.url", here.database.replace(f":{password}", ""))
    assert "pgpass.conf" in here.ctl("status", status=1)

    application_data = here.wine.run("cmd", "/c", "echo %APPDATA%").strip()
    file = rf"{application_data}\postgresql\pgpass.conf"
    here.wine.write(file, f"127.0.0.1:*:*:ems:{password}\n")
    here.callback(here.wine.path(file).unlink)

    here.ctl("status")


def paths_in_every_spelling(here: Installation) -> None:
    here.write("emsserver.ini", "[Server.Authorization]\nStock={}")
    base = rf"{here.folder}\base.toml"
    ini = rf"{here.folder}\emsserver.ini"

    def check(paths: str, status: int) -> str:
        return here.wine.run(SERVER, "--check", variables={"EMS_CONFIG": paths}, status=status)

    for paths in (f'"{base}";"{ini}"', f"{base};{ini}".replace("\\", "/"), f"{base};{ini.upper()}"):
        assert "1 rule(s)" in check(paths, 0)
    assert "1 rule(s)" in here.wine.run(SERVER, "--check", "--config", base, "--config", ini)

    assert "EMS_CONFIG: has an empty entry" in check(f"{base};", 1)
    assert "cannot be read" in check(f"{base}:{ini}", 1)


CHECKS = [
    signup_login_grant_revoke_and_the_gateway,
    json_can_be_written_in_the_command_prompt,
    a_changed_file_and_emsctl_reload,
    backup_and_restore,
    ctrl_c_lets_a_request_finish,
    a_silent_stream_lasts_until_its_client_goes,
    https,
    a_database_url_is_required,
    the_password_file_of_libpq_is_read,
    paths_in_every_spelling,
]
