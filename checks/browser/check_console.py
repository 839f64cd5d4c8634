"""An administrator's round through the console, with the API's answer checked at each step."""

import json
import secrets
import subprocess
import sys
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from chromium import Browser
from selenium.webdriver.common.by import By

EMSCTL = sys.argv[1]
API = sys.argv[2]
CONSOLE = sys.argv[3]
SCREENSHOTS = Path(sys.argv[4])

PASSWORD = secrets.token_hex(12)
TAG = "<img src=x onerror=alert(1)>"


def emsctl(arguments: str) -> str:
    command = [EMSCTL, *arguments.split()]
    return subprocess.check_output(command, input=PASSWORD, text=True).strip()


def session_token(name: str) -> str:
    body = json.dumps({"username": name, "password": PASSWORD})
    with urlopen(f"{API}/users/login", body.encode()) as reply:
        return str(json.load(reply)["sessionToken"])


def status_of_reports(token: str) -> int:
    request = Request(f"{API}/reports", headers={"X-Embarcadero-Session-Token": token})
    try:
        with urlopen(request) as reply:
            return int(reply.status)
    except HTTPError as refusal:
        return refusal.code


def add_operator_and_rules() -> None:
    for command in [
        "group add admin",
        "group add sales",
        "user add operator --group admin --password-stdin",
        "group grant admin _Console Users.GetUsers Users.DeleteUser Orders",
        "group grant sales Orders.Get",
        'acl set Country {"users":["*"]}',
    ]:
        emsctl(command)


def log_in(browser: Browser) -> None:
    browser.driver.get(f"{CONSOLE.rstrip('/')}/_console/groups")
    browser.photograph(SCREENSHOTS, "login")

    browser.fill("User name", "operator")
    browser.fill("Password", PASSWORD)
    browser.press("Log in")
    browser.expect("Add a group")

    assert browser.driver.execute_script("return document.cookie") == ""


def add_user(browser: Browser, name: str) -> None:
    browser.press("Users")
    browser.fill("Name", name)
    browser.fill("Password", PASSWORD)
    browser.press("Add user")
    browser.expect("Added the user")


def grant_and_revoke(browser: Browser) -> None:
    browser.press("Groups")
    browser.fill("Name", "staff")
    browser.press("Add group")

    add_user(browser, "ana")
    suggested = "return [...document.querySelector('[name=group]').list.options].map(o => o.value)"
    assert browser.driver.execute_script(suggested) == ["admin", "sales", "staff"]

    browser.fill("Group", "staff")
    browser.press("Add to group")

    token = session_token("ana")
    assert status_of_reports(token) == 403
    browser.photograph(SCREENSHOTS, "user")

    browser.press("Access")
    browser.press("Reports, group staff: refused")
    browser.press("Grant all of Reports")
    assert status_of_reports(token) == 200
    browser.photograph(SCREENSHOTS, "cell")

    browser.press("Access")
    browser.fill("Path, or a site's URL", "/reports")
    browser.fill("As the user (empty for an anonymous caller)", "ana")
    browser.press("Try")
    browser.expect("rule Reports admits")
    browser.photograph(SCREENSHOTS, "access")

    browser.press("Reports, group staff: admitted")
    browser.press("Revoke all of Reports")
    assert status_of_reports(token) == 403


def revoke_api_token(browser: Browser) -> None:
    token = emsctl("token add ana nightly-report --only Reports --only Wiki.Read")
    assert status_of_reports(token) == 403

    browser.press("Users")
    browser.press("ana")
    browser.photograph(SCREENSHOTS, "user-with-token")
    browser.press("Tokens")
    browser.photograph(SCREENSHOTS, "tokens")

    browser.press("Revoke")
    browser.expect("Revoked the token")
    assert status_of_reports(token) == 401


def user_named_like_a_tag(browser: Browser) -> None:
    add_user(browser, TAG)
    browser.fill("Group", "staff")
    browser.press("Add to group")

    for link, name in [("staff", "group"), ("Audit", "audit"), ("Users", "users")]:
        browser.press(link)
        browser.expect(TAG)
        assert not browser.driver.find_elements(By.CSS_SELECTOR, "main img")
        browser.photograph(SCREENSHOTS, name)

    browser.press(TAG)
    browser.press("Delete this user…")
    browser.press("Delete permanently")
    browser.expect("Deleted the user")


def main() -> None:
    browser = Browser()
    try:
        add_operator_and_rules()
        log_in(browser)
        grant_and_revoke(browser)
        revoke_api_token(browser)
        browser.press("Audit")
        browser.expect("added ana to staff")
        browser.photograph(SCREENSHOTS, "trail")
        user_named_like_a_tag(browser)

        browser.press("Overview")
        browser.photograph(SCREENSHOTS, "overview")
        browser.press("Log out")
        browser.expect("Log in")

        browser.driver.get(f"{API}/_ems/docs")
        browser.expect("/users/login")

        errors = browser.errors()
        assert not errors, errors
    finally:
        browser.driver.quit()

    print(f"The console works by keyboard. Screenshots are in {SCREENSHOTS}.")


main()
