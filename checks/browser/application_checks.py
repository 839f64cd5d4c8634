"""Other people's applications behind the gateway, with no change but to their settings."""

import json

from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from stage import PASSWORD, REPOSITORY, Stage

ADD_SUPERUSER = """
from django.contrib.auth.models import User
User.objects.create_superuser({name!r}, password={password!r})
"""

NOTEBOOK = {
    "nbformat": 4,
    "nbformat_minor": 4,
    "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3"}},
    "cells": [
        {
            "cell_type": "code",
            "source": "print('The answer is', 6 * 7)",
            "metadata": {},
            "outputs": [],
            "execution_count": None,
        }
    ],
}

WATCH_SOCKETS = """
    window.sockets = [];
    window.WebSocket = class extends WebSocket {
        constructor(...parameters) { super(...parameters); sockets.push(this); }
    };
"""
OPEN_SOCKETS = "return sockets.filter(one => one.readyState == WebSocket.OPEN).map(one => one.url)"


def guard(stage: Stage, upstream_port: int, settings: str = "", scheme: str = "http") -> str:
    """Makes the application a site, and returns its URL."""
    port = stage.free_port()
    url = f"{scheme}://app.localhost:{port}"
    tls = stage.make_certificate("localhost") if scheme == "https" else ""

    toml = f"""
        {tls}
        signin.url = '{scheme}://id.localhost:{port}'
        [sites.App]
        url = '{url}'
        upstream = 'http://127.0.0.1:{upstream_port}'
        {settings}"""
    stage.start_ems(port, toml, "App")
    return url


def start_django(stage: Stage, superuser: str, more_settings: str = "") -> int:
    stage.run("django-admin", "startproject", "project", ".")
    with (stage.folder / "project/settings.py").open("a", encoding="utf-8") as settings:
        settings.write(more_settings)

    manage = ["python3", "manage.py"]
    stage.run(*manage, "migrate")
    stage.run(*manage, "shell", "-c", ADD_SUPERUSER.format(name=superuser, password=PASSWORD))

    port = stage.free_port()
    stage.start("django", port, *manage, "runserver", "--noreload", f"127.0.0.1:{port}")
    return port


def save_a_record(stage: Stage, url: str) -> None:
    browser = stage.browser
    browser.driver.get(f"{url}/admin/auth/group/add/")
    browser.driver.find_element(By.ID, "id_name").send_keys("Editors", Keys.ENTER)
    browser.expect("“Editors” was added successfully")


def django_admin(stage: Stage) -> None:
    url = guard(stage, start_django(stage, "keeper"))
    browser = stage.browser

    stage.sign_in(f"{url}/admin")
    browser.driver.find_element(By.ID, "id_username").send_keys("keeper")
    browser.driver.find_element(By.ID, "id_password").send_keys(PASSWORD, Keys.ENTER)
    browser.expect("Site administration")
    save_a_record(stage, url)

    # Django's own check is on.
    browser.driver.get(f"{url}/admin/auth/group/add/")
    browser.driver.delete_cookie("csrftoken")
    browser.driver.find_element(By.ID, "id_name").send_keys("Forged", Keys.ENTER)
    browser.expect("CSRF verification failed")


def django_remote_user(stage: Stage) -> None:
    """With the settings that the manual gives, and over HTTPS."""
    manual = (REPOSITORY / "docs/reference/sites.md").read_text(encoding="utf-8")
    middleware, settings = (block.split("```")[0] for block in manual.split("```python\n")[1:])

    stage.write("ems_login.py", middleware)
    port = start_django(stage, "ana", settings)
    url = guard(stage, port, "user_header = 'Remote-User'", scheme="https")

    stage.sign_in(f"{url}/admin/")
    stage.browser.expect("WELCOME, ANA")
    save_a_record(stage, url)


def start_jupyterlab(stage: Stage) -> int:
    stage.write("notebooks/sum.ipynb", json.dumps(NOTEBOOK))
    port = stage.free_port()

    options = [
        f"--port={port}",
        "--ip=127.0.0.1",
        "--no-browser",
        "--allow-root",
        "--ServerApp.root_dir=notebooks",
        "--ServerApp.local_hostnames=app.localhost",
        "--IdentityProvider.token=",
        # Or it would ask the internet.
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    stage.start("jupyter", port, "jupyter-lab", *options)
    return port


def jupyterlab(stage: Stage) -> None:
    url = guard(stage, start_jupyterlab(stage))
    browser = stage.browser
    driver = browser.driver
    driver.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": WATCH_SOCKETS})
    browser.resize(1280, 800)

    stage.sign_in(f"{url}/lab/tree/sum.ipynb")
    browser.expect("| Idle")
    browser.wait_until("the splash", lambda: not driver.find_elements(By.ID, "jupyterlab-splash"))

    driver.find_element(By.CSS_SELECTOR, ".jp-Cell .cm-content").click()
    ActionChains(driver).key_down(Keys.SHIFT).send_keys(Keys.ENTER).key_up(Keys.SHIFT).perform()
    browser.expect("The answer is 42")
    assert any("/api/kernels/" in socket for socket in driver.execute_script(OPEN_SOCKETS))

    stage.emsctl("group remove-user staff ana")
    browser.wait_until("the sockets to close", lambda: not driver.execute_script(OPEN_SOCKETS))


CHECKS = [django_admin, django_remote_user, jupyterlab]
