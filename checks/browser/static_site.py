"""Files served by nginx, and the steps that must work with them behind the gateway or a proxy."""

import subprocess

from stage import Stage

PAGES = {
    "index.html": "The front page",
    "guide/index.html": "The guide",
    "guide/part two.html": "Part two",
}
DEEP_LINK = "/guide/part%20two.html?q=a%26b+c&next=/x#end"


def start(stage: Stage, port: int, directives: str = "") -> subprocess.Popen[bytes]:
    for name, text in PAGES.items():
        stage.write(f"www/{name}", f"<!DOCTYPE html><title>{text}</title><p>{text}")

    server = f"server {{ listen 127.0.0.1:{port}; root www; {directives} }}"
    return stage.start_nginx("files", port, server)


def sign_out(stage: Stage, site: str) -> None:
    stage.browser.driver.get(f"{site}/_ems/logout")
    stage.browser.press("Sign out")
    stage.browser.expect("You are signed out")


def land_on_each_page(stage: Stage, site: str) -> None:
    for asked_for, landing, text in [
        ("/", "/", "The front page"),
        ("/guide", "/guide/", "The guide"),
        (DEEP_LINK, DEEP_LINK, "Part two"),
    ]:
        stage.sign_in(site + asked_for)
        stage.browser.expect(text)
        stage.browser.expect_url(site + landing)
        sign_out(stage, site)
