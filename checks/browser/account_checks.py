"""From an invitation to a sign-in with a second factor."""

import time

import static_site
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from stage import PASSWORD, REPOSITORY, Stage

CODE_FIELD = "Code from your authenticator app"


class Office:
    """The site Wiki, behind an nginx that logs each Referer. Admins must have a second factor."""

    def __init__(self, stage: Stage, domain: str) -> None:
        port = stage.free_port()
        ems_port = stage.free_port()
        files_port = stage.free_port()
        console_port = stage.free_port()

        self.signin = f"http://id.{domain}:{port}"
        self.wiki = f"http://wiki.{domain}:{port}"
        self.console = f"http://127.0.0.1:{console_port}"

        static_site.start(stage, files_port)
        stage.start_ems(
            ems_port,
            f"""signin.url = '{self.signin}'
            console.listen = '127.0.0.1:{console_port}'
            second_factor.required_for = ['admin']
            sites.Wiki = {{ url = '{self.wiki}', upstream = 'http://127.0.0.1:{files_port}' }}""",
            "Wiki",
        )
        stage.emsctl("group add admin")
        stage.emsctl("group grant admin Wiki _Console")

        page = (REPOSITORY / "docs/accounts.md").read_text(encoding="utf-8")
        quiet_log = page.split("```nginx")[1].split("```")[0].replace("/var/log/nginx/", "")

        stage.start_nginx(
            "front",
            port,
            f"""log_format referers '$uri $http_referer';
            access_log referers.log referers;
            {quiet_log}
            server {{
                listen 127.0.0.1:{port};
                location / {{
                    proxy_pass http://127.0.0.1:{ems_port};
                    proxy_set_header Host $http_host;
                }}
            }}""",
        )


class Phone:
    """It scans what the browser really shows."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage

        picture = stage.folder / "screen.png"
        stage.browser.use_colour_scheme("dark")
        stage.browser.driver.find_element(By.ID, "qr").screenshot(str(picture))
        uri = stage.run("zbarimg", "--quiet", "--raw", "--nodbus", picture)

        self.secret = stage.browser.driver.find_element(By.ID, "secret").text
        assert uri.startswith("otpauth://totp/") and f"?secret={self.secret}&" in uri, uri

    def code(self, seconds_ahead: int = 0) -> str:
        now = f"--now=@{int(time.time()) + seconds_ahead}"
        return self.stage.run("oathtool", "--totp", "--base32", now, self.secret)


def double_click(stage: Stage, label: str) -> None:
    """On a slow network, where the second click comes before the answer to the first."""
    driver = stage.browser.driver
    button = driver.find_element(By.XPATH, f"//button[.='{label}']")

    driver.set_network_conditions(latency=1000, throughput=1 << 20)
    ActionChains(driver).click(button).pause(0.2).click().perform()
    driver.delete_network_conditions()


def choose_password(stage: Stage, link: str) -> None:
    browser = stage.browser
    browser.driver.get(link)
    stage.photograph("link")

    browser.fill("New password, at least 8 characters", PASSWORD)
    browser.fill("New password again", PASSWORD)
    double_click(stage, "Set password")
    browser.expect("Your password is set")
    stage.photograph("link-done")
    browser.press("Sign in")


def confirm(stage: Stage, name: str) -> tuple[Phone, list[str]]:
    """On the page with the QR code. Returns the recovery codes too."""
    browser = stage.browser
    stage.photograph(name)
    phone = Phone(stage)

    browser.fill("Six-digit code that the app shows", phone.code())
    double_click(stage, "Confirm")
    browser.expect("Save your recovery codes")
    stage.photograph("recovery-codes")

    recovery_codes = browser.driver.find_element(By.ID, "recovery-codes").text.split()
    assert len(recovery_codes) == 10, recovery_codes
    browser.press("I have saved them")
    return phone, recovery_codes


def enter_code(stage: Stage, code: str) -> None:
    browser = stage.browser
    browser.wait_until("the field", lambda: browser.focused_label() == CODE_FIELD)
    browser.keys(code)
    browser.press("Sign in")


def invitation_and_second_factor(stage: Stage) -> None:
    """Without HTTPS and beyond localhost, where a browser says least about a form's origin."""
    office = Office(stage, "example.test")
    browser = stage.browser
    link = stage.emsctl("user add zoe --group staff --invite")

    choose_password(stage, link)
    browser.sign_in("zoe", PASSWORD)
    browser.fill("Set up a second factor", Keys.ENTER)
    browser.fill("Your password", PASSWORD)
    stage.photograph("account-without-factor")
    browser.press("Continue")
    phone, recovery_codes = confirm(stage, "enrolment")
    browser.expect("Recovery codes left: 10")

    for code in [phone.code(seconds_ahead=30), recovery_codes[0]]:
        browser.press("Sign out")
        stage.sign_in(office.wiki, "zoe")
        stage.photograph("code")

        enter_code(stage, "no code")
        browser.expect("The code is wrong")
        stage.photograph("wrong-code")

        enter_code(stage, code)
        browser.expect("The front page")
        browser.driver.get(office.signin)

    browser.expect("Recovery codes left: 9")
    browser.fill("Remove it", Keys.ENTER)
    stage.photograph("account-with-factor")

    browser.driver.get(link)
    browser.expect("This link does not work")
    stage.photograph("spent-link")

    referers = stage.log("referers")
    assert "/_ems/password -" in referers and office.signin in referers, referers
    assert "GET /_ems/login" in stage.log("access")
    assert link.split("=")[1] not in referers + stage.log("access") + stage.log("ems")

    blocked = [error for error in browser.errors() if "Content Security Policy" in error]
    assert not blocked, blocked


def required_second_factor(stage: Stage) -> None:
    office = Office(stage, "localhost")
    browser = stage.browser
    stage.emsctl("group add-user admin ana")

    def log_in_to_console() -> None:
        browser.driver.get(office.console)
        browser.fill("User name", "ana")
        browser.fill("Password", PASSWORD)
        browser.press("Log in")

    log_in_to_console()
    browser.expect(f"open {office.signin}")
    stage.photograph("console-must-enrol")

    stage.sign_in(f"{office.wiki}/guide/")
    phone, _ = confirm(stage, "required-enrolment")
    browser.expect_url(f"{office.wiki}/guide/")

    log_in_to_console()
    stage.photograph("console-code")
    browser.keys(phone.code(seconds_ahead=30))
    browser.press("Log in")

    browser.press("Users")
    browser.fill("Name", "zoe")
    browser.press("Add user")
    link = browser.driver.find_element(By.ID, "secret").text
    stage.photograph("console-link")

    browser.fill("Group", "staff")
    browser.fill("End time (UTC, optional)", "8h")
    browser.press("Add to group")
    browser.expect('is now in the group "staff" until')
    stage.photograph("console-until")
    browser.press("Users")
    stage.photograph("console-users")

    browser.driver.get(link)
    browser.expect("for the user zoe")


CHECKS = [invitation_and_second_factor, required_second_factor]
