"""Headless Chromium, worked by the keyboard alone."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path

from selenium.webdriver import ActionChains, Chrome, ChromeOptions, ChromeService, Keys
from selenium.webdriver.support.wait import WebDriverWait

MOST_TABS = 400
TIMEOUT_SECONDS = 30

# No other name resolves, so the browser reaches nothing but loopback.
RESOLVER_RULES = [
    "MAP *.localhost 127.0.0.1",
    "MAP *.example.test 127.0.0.1",
    "MAP * ~NOTFOUND",
    "EXCLUDE 127.0.0.1",
]

FOCUSED_LABEL = """
    const focused = document.activeElement;
    const label = focused.labels?.[0];
    const words = label?.firstChild === focused ? label : label?.firstChild;
    return focused.ariaLabel ?? (words ?? focused).textContent
"""
NEW_PAGE_HAS_LOADED = "return !window.isOld && document.readyState == 'complete'"
PAGE_SIZE = "return [document.documentElement.scrollWidth, document.documentElement.scrollHeight]"


class Browser:
    def __init__(self) -> None:
        options = ChromeOptions()
        options.binary_location = shutil.which("chromium") or ""
        options.add_argument("--headless")
        options.add_argument("--disable-dev-shm-usage")

        options.add_argument("--no-proxy-server")
        options.add_argument(f"--host-resolver-rules={', '.join(RESOLVER_RULES)}")

        # The checks make their own certificates.
        options.accept_insecure_certs = True

        if os.getuid() == 0:
            # Chromium does not start as root otherwise.
            options.add_argument("--no-sandbox")

        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        self.driver = Chrome(options, ChromeService(shutil.which("chromedriver")))

    def text(self) -> str:
        return str(self.driver.execute_script("return document.body?.innerText ?? ''"))

    def expect(self, text: str) -> None:
        self.wait_until(repr(text), lambda: text in self.text())

    def wait_until(self, what: str, holds: Callable[[], object]) -> None:
        wait = WebDriverWait(self.driver, TIMEOUT_SECONDS, poll_frequency=0.05)
        wait.until(lambda _: holds(), f"gave up waiting for {what}")

    def expect_url(self, url: str) -> None:
        assert self.driver.current_url == url, f"at {self.driver.current_url}, not at {url}"

    def sign_in(self, name: str, password: str) -> None:
        """On the sign-in page, which has the cursor in its first field."""
        self.wait_until("the form", lambda: self.focused_label() == "User name")
        self.keys(name)
        self.fill("Password", password)
        self.press("Sign in")

    def focused_label(self) -> str:
        return str(self.driver.execute_script(FOCUSED_LABEL)).strip()

    def keys(self, keys: str) -> None:
        ActionChains(self.driver, duration=0).send_keys(keys).perform()

    def tab_to(self, label: str) -> None:
        for _ in range(MOST_TABS):
            self.keys(Keys.TAB)
            if self.focused_label() == label:
                return
        raise AssertionError(f"the Tab key never reaches {label!r} in:\n{self.text()}")

    def fill(self, label: str, text: str) -> None:
        self.tab_to(label)
        self.keys(text)

    def press(self, label: str) -> None:
        """Follows a link or presses a button, and waits for the page that comes of it."""
        self.tab_to(label)

        # The next page gets a new `window`, without this mark.
        self.driver.execute_script("window.isOld = true")
        self.keys(Keys.ENTER)

        self.wait_until("a page", lambda: self.driver.execute_script(NEW_PAGE_HAS_LOADED))

    def errors(self) -> list[str]:
        """What was blocked or failed to load since the last call."""
        entries = self.driver.execute("getLog", {"type": "browser"})["value"]
        return [entry["message"] for entry in entries]

    def photograph(self, folder: Path, name: str) -> None:
        """Also insists that the page never scrolls sideways."""
        folder.mkdir(parents=True, exist_ok=True)

        for device, width in [("phone", 390), ("desktop", 1280)]:
            self.resize(width, 600)
            page_width, page_height = self.driver.execute_script(PAGE_SIZE)
            assert page_width <= width, f"{name} is {page_width} px wide on a {device}"

            self.resize(width, page_height)
            for scheme in ["dark", "light"]:
                self.use_colour_scheme(scheme)
                self.driver.save_screenshot(folder / f"{name}-{device}-{scheme}.png")

    def use_colour_scheme(self, scheme: str) -> None:
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def resize(self, width: int, height: int) -> None:
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
