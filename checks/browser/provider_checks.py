"""From a site, through the page of a real OpenID provider, and back."""

import json
import os
from pathlib import Path

import static_site
from account_checks import confirm
from selenium.webdriver.common.by import By
from stage import PASSWORD, Stage

BUTTON = "Sign in with Example Corp"
DEEP_LINK = static_site.DEEP_LINK.split("#")[0]


def start(stage: Stage, toml: str = "") -> tuple[str, str]:
    """The subject e1 is eva, who may open Wiki. Returns the sign-in page and that site."""
    port = stage.free_port()
    files_port = stage.free_port()
    provider_port = stage.free_port()
    signin = f"https://id.example.test:{port}"
    wiki = f"https://wiki.example.test:{port}"

    settings = {
        "port": provider_port,
        "redirect": f"{signin}/_ems/oidc/company",
        "secret": PASSWORD,
    }
    stage.write("provider/settings.json", json.dumps(settings))
    set_groups(stage, ["everyone"])

    script = Path(os.environ["CARGO_TARGET_DIR"]) / "tools/provider/provider.js"
    stage.start("provider", provider_port, "node", script, stage.folder / "provider")
    static_site.start(stage, files_port)

    stage.start_ems(
        port,
        f"""{stage.make_certificate("example.test")}
        signin.url = '{signin}'
        sites.Wiki = {{ url = '{wiki}', upstream = 'http://127.0.0.1:{files_port}' }}
        {toml}
        [oidc.company]
        label = 'Example Corp'
        issuer = 'http://127.0.0.1:{provider_port}'
        client_id = 'ems'
        client_secret = '{PASSWORD}'
        admit = {{ groups = ['everyone'] }}
        groups = {{ everyone = 'staff' }}
        recheck = '1s'""",
        "Wiki",
    )
    return signin, wiki


def set_groups(stage: Stage, groups: list[str]) -> None:
    accounts = {"e1": {"preferred_username": "eva", "groups": groups}}
    written = stage.write("provider/next.json", json.dumps(accounts))
    written.replace(stage.folder / "provider/accounts.json")


def log_in_there(stage: Stage) -> None:
    browser = stage.browser
    name = browser.driver.find_element(By.NAME, "login")

    name.clear()
    name.send_keys("e1")
    browser.driver.find_element(By.NAME, "password").send_keys("any")
    browser.press("Sign-in")


def through_a_provider_and_back(stage: Stage) -> None:
    signin, wiki = start(stage)
    browser = stage.browser

    browser.driver.get(wiki + DEEP_LINK)
    stage.photograph("provider-button")
    browser.press(BUTTON)
    log_in_there(stage)
    browser.press("Continue")
    browser.expect("Part two")
    browser.expect_url(wiki + DEEP_LINK)

    # The provider still has its own session, and must ask for the password all the same.
    browser.driver.get(signin)
    browser.tab_to("Make a token")
    browser.keys(" ")
    stage.photograph("provider-account")
    browser.press("Confirm with Example Corp")
    log_in_there(stage)
    browser.expect("You have confirmed")

    browser.tab_to("Make a token")
    browser.keys(" ")
    browser.fill("Name, to remember what it is for", "laptop")
    stage.photograph("provider-confirmed")
    browser.press("Make token")
    browser.expect("Your new token")

    set_groups(stage, [])
    browser.wait_until("the removal", lambda: "disabled" in stage.emsctl("user show eva"))
    browser.driver.get(wiki)
    browser.press(BUTTON)
    browser.expect("Signing in did not work")
    stage.photograph("provider-refused")


def second_factor_after_a_provider(stage: Stage) -> None:
    _, wiki = start(stage, "second_factor.required_for = ['*']")
    browser = stage.browser

    browser.driver.get(wiki + DEEP_LINK)
    browser.press(BUTTON)
    log_in_there(stage)
    browser.press("Continue")
    confirm(stage, "provider-enrolment")

    browser.expect("Part two")
    browser.expect_url(wiki + DEEP_LINK)


CHECKS = [through_a_provider_and_back, second_factor_after_a_provider]
