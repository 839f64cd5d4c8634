"""Sites behind the gateway: signing in and out, every page, and the example."""

import os
import re

import static_site
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from stage import PASSWORD, REPOSITORY, Stage, fetch, stop

ODD_NAME = "<b>Zoë</b>&" + "-and-so-on" * 8

POST_A_FORM = """
    const form = document.body.appendChild(document.createElement('form'));
    form.method = 'post';
    form.action = arguments[0];
    form.submit();
"""


class Company:
    """The sites Wiki and Notes, which serve the same files."""

    def __init__(self, stage: Stage, scheme: str, domain: str, toml: str = "") -> None:
        port = stage.free_port()
        files_port = stage.free_port()

        self.signin = f"{scheme}://id.{domain}:{port}"
        self.wiki = f"{scheme}://wiki.{domain}:{port}"
        self.notes = f"{scheme}://notes.{domain}:{port}"
        self.files = static_site.start(stage, files_port)

        upstream = f"upstream = 'http://127.0.0.1:{files_port}'"
        stage.start_ems(
            port,
            f"""{toml}
            signin.url = '{self.signin}'
            sites.Wiki = {{ url = '{self.wiki}', {upstream} }}
            sites.Notes = {{ url = '{self.notes}', {upstream} }}""",
            "Wiki Notes",
        )


def static_files(stage: Stage) -> None:
    company = Company(stage, "http", "localhost")
    static_site.land_on_each_page(stage, company.wiki)

    stage.sign_in(company.wiki)
    stage.emsctl("group remove-user staff ana")
    stage.browser.driver.get(f"{company.wiki}/")
    stage.browser.expect("You do not have access")


def share_one_session(stage: Stage, company: Company) -> None:
    browser = stage.browser
    stage.sign_in(company.wiki)
    browser.driver.get(f"{company.notes}/guide/")
    browser.expect("The guide")
    assert browser.driver.execute_script("return document.cookie") == ""

    # The two are siblings, so the browser sends the cookie along.
    browser.driver.execute_script(POST_A_FORM, company.wiki)
    browser.expect("This request was stopped")
    stage.photograph("other-origin")

    static_site.sign_out(stage, company.notes)
    for site in [company.wiki, company.notes]:
        browser.driver.get(site)
        browser.expect("User name")


def two_sites_over_http(stage: Stage) -> None:
    """On such a name and without HTTPS, a browser sends no Sec-Fetch headers."""
    share_one_session(stage, Company(stage, "http", "example.test"))


def two_sites_over_https(stage: Stage) -> None:
    tls = stage.make_certificate("example.test")
    company = Company(stage, "https", "example.test", tls)
    share_one_session(stage, company)
    static_site.land_on_each_page(stage, company.wiki)

    stage.sign_in(company.wiki)
    [cookie] = stage.browser.driver.get_cookies()
    assert cookie["name"] == "__Host-ems_site", cookie


def several_tabs(stage: Stage) -> None:
    company = Company(stage, "http", "localhost")
    browser = stage.browser
    urls = [f"{site}/?tab={tab}" for tab in range(3) for site in [company.wiki, company.notes]]

    first_tab = browser.driver.current_window_handle
    browser.driver.execute_script("arguments[0].forEach(url => window.open(url))", urls)
    tabs = [tab for tab in browser.driver.window_handles if tab != first_tab]

    # Every form is on show before the first is sent.
    for tab in tabs:
        browser.driver.switch_to.window(tab)
        browser.expect("User name")

    landings = []
    for tab in tabs:
        browser.driver.switch_to.window(tab)
        browser.sign_in("ana", PASSWORD)
        browser.expect("The front page")
        landings.append(browser.driver.current_url)
    assert sorted(landings) == sorted(urls), landings


def account_page(stage: Stage) -> None:
    company = Company(stage, "http", "localhost")
    browser = stage.browser
    stage.emsctl(f"token add ana {ODD_NAME}")
    login = f'{{"username": "ana", "password": "{PASSWORD}"}}'
    assert fetch(f"{company.signin}/users/login", {}, "POST", login.encode()).status == 201

    stage.sign_in(company.signin)
    browser.expect(ODD_NAME)
    stage.photograph("account")

    browser.fill("Make a token", Keys.ENTER)
    browser.fill("Name, to remember what it is for", "My laptop")
    browser.fill("Wiki", Keys.SPACE)
    browser.fill("Your password", "wrong")
    browser.press("Make token")
    browser.expect("password is wrong")
    stage.photograph("account-refused")

    browser.fill("Your password", PASSWORD)
    browser.press("Make token")
    stage.photograph("new-token")
    bearer = {"Authorization": f"Bearer {browser.driver.find_element(By.ID, 'token').text}"}
    assert "The front page" in fetch(company.wiki, bearer).text
    assert fetch(company.notes, bearer).status == 403

    browser.press("Back to your account")
    browser.press("Revoke")
    browser.press("Revoke")
    assert fetch(company.wiki, bearer).status == 401

    browser.fill("Change your password", Keys.ENTER)
    browser.fill("Current password", PASSWORD)
    browser.fill("New password, at least 8 characters", PASSWORD * 2)
    browser.fill("New password again", PASSWORD * 2)
    stage.photograph("account-password")
    browser.press("Change password")
    browser.expect("Your password is changed")

    browser.press("Sign out")
    browser.press("Sign in again")
    browser.sign_in("ana", PASSWORD * 2)
    browser.expect("Your sites")

    blocked = [error for error in browser.errors() if "Content Security Policy" in error]
    assert not blocked, blocked


def refusals(stage: Stage) -> None:
    company = Company(stage, "http", "localhost", "throttle.per_name_and_address = 1")
    browser = stage.browser
    stage.emsctl(f"user add {ODD_NAME} --password-stdin")

    browser.driver.get(company.wiki)
    stage.photograph("sign-in")
    browser.sign_in("bob", "wrong")
    browser.expect("The user name or the password is wrong")
    stage.photograph("wrong-password")

    browser.keys(PASSWORD)
    browser.press("Sign in")
    browser.expect("Too many failed attempts")
    stage.photograph("throttled")

    stage.sign_in(company.wiki, ODD_NAME)
    browser.expect(f"You are signed in as {ODD_NAME}")
    browser.fill("Details for your administrator", Keys.ENTER)
    stage.photograph("no-access")
    browser.press("Sign out")
    stage.photograph("signed-out")

    browser.driver.get(f"{company.wiki}/_ems/login?code=old&failures=1")
    stage.photograph("no-cookies")
    browser.press("Try again")
    browser.sign_in("ana", PASSWORD)
    browser.expect("The front page")

    browser.driver.get(f"{company.wiki}/_ems/logout")
    stage.photograph("sign-out")
    browser.driver.get(f"{company.signin}/nothing")
    stage.photograph("not-found")

    stop(company.files)
    browser.driver.get(company.wiki)
    browser.expect("not available just now")
    stage.photograph("outage")


def example(stage: Stage) -> None:
    """Does what the README and the example's own output say."""
    command = "examples/site/run"
    assert f"\n{command}\n" in (REPOSITORY / "README.md").read_text(encoding="utf-8")

    port = stage.free_port()
    ports = {"PORT": str(port), "WIKI_PORT": str(stage.free_port())}
    environment = {**os.environ, **ports, "PROFILE": "dev"}
    stage.start("example", port, REPOSITORY / command, env=environment)

    browser = stage.browser
    browser.wait_until("the example", lambda: "Ctrl+C" in stage.log("example"))
    steps = stage.log("example")
    [url] = re.findall(r"Open (\S+)", steps)
    [password] = re.findall(r"Password: +(\S+)", steps)
    promote, dismiss = re.findall(r"^ +(.*emsctl .*)$", steps, re.MULTILINE)

    browser.driver.get(url)
    browser.sign_in("ana", password)
    browser.press("A page for the group admin")
    browser.expect("You do not have access")

    stage.run("bash", "-c", promote)
    browser.driver.refresh()
    browser.expect("Hello, ana")

    stage.run("bash", "-c", dismiss)
    browser.driver.get(url)
    browser.expect("You do not have access")


CHECKS = [
    static_files,
    two_sites_over_http,
    two_sites_over_https,
    several_tabs,
    account_page,
    refusals,
    example,
]
