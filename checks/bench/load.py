"""Load from wrk, and single requests."""

import json
import ssl
import statistics
import subprocess
import tempfile
import time
import urllib.request
from dataclasses import dataclass, field, replace
from typing import Any

SECONDS = 4
ROUNDS = 3

# For comparing rates. Many short rounds even out a busy host better than a few long ones.
RATE_SECONDS = 2
RATE_ROUNDS = 11

REPORT = """
function done(summary, latency)
  local errors = summary.errors
  print(string.format("%d %d %d %d %d", summary.requests, summary.duration, latency:percentile(99),
    errors.status, errors.connect + errors.read + errors.write + errors.timeout))
end
"""

# Everything is on loopback, so a proxy named in the environment must not be used. The
# certificates are our own.
ANY_CERTIFICATE = ssl.create_default_context()
ANY_CERTIFICATE.check_hostname = False
ANY_CERTIFICATE.verify_mode = ssl.CERT_NONE
OPENER = urllib.request.build_opener(
    urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=ANY_CERTIFICATE)
)


@dataclass(frozen=True)
class Work:
    url: str
    headers: dict[str, str] = field(default_factory=dict)
    body: Any = None
    connections: int = 64
    lua: str = ""
    may_be_refused: bool = False

    def send(self, method: str | None = None) -> Any:  # noqa: ANN401 - JSON of any shape
        data = None if self.body is None else json.dumps(self.body).encode()
        headers = {"Content-Type": "application/json", **self.headers}
        request = urllib.request.Request(self.url, data, headers, method=method)

        with OPENER.open(request, timeout=60) as reply:
            return json.loads(reply.read() or "null")

    def with_tokens(self, first: int, count: int) -> "Work":
        """Each request takes the next of `count` tokens, which are their numbers in hex."""
        lua = f"""
        local number, before, after = 0
        function init()
          wrk.headers["X-Embarcadero-Session-Token"] = "@"
          before, after = wrk.format():match("(.*)@(.*)")
        end
        function request()
          number = (number + 1) % {count}
          return before .. string.format("%032x", {first} + number) .. after
        end"""
        return replace(self, lua=lua)


@dataclass(frozen=True)
class Result:
    per_second: float
    p99_ms: float
    refused: int


class Running:
    def __init__(self, work: Work, seconds: int = SECONDS) -> None:
        assert work.url.startswith(("http://127.0.0.1:", "https://127.0.0.1:"))
        self.work = work

        headers = dict(work.headers)
        lua = REPORT + work.lua
        if work.body is not None:
            headers["Content-Type"] = "application/json"
            lua += f"\nwrk.method = 'POST'\nwrk.body = [[{json.dumps(work.body)}]]"

        # The file is deleted when this object is, so it lasts while wrk runs.
        self.script = tempfile.NamedTemporaryFile("w", suffix=".lua")
        self.script.write(lua)
        self.script.flush()

        command = ["wrk", "-t1", f"-c{work.connections}", f"-d{seconds}s", "--timeout=30s"]
        command += ["-s", self.script.name]
        command += [f"-H{name}: {value}" for name, value in headers.items()]
        self.process = subprocess.Popen([*command, work.url], stdout=subprocess.PIPE, text=True)

    def finish(self) -> Result:
        output, _ = self.process.communicate()
        report = output.splitlines()[-1]
        requests, micros, p99_micros, refused, failed = map(int, report.split())

        if failed or (refused and not self.work.may_be_refused):
            raise RuntimeError(
                f"{self.work.url}: {refused} refused and {failed} failed of {requests}"
            )
        return Result(per_second=requests / micros * 1e6, p99_ms=p99_micros / 1e3, refused=refused)


def run(work: Work, seconds: int = SECONDS) -> Result:
    return Running(work, seconds).finish()


def rates(*works: Work) -> list[float]:
    """Median requests per second of each work.

    The works take turns, so that a drifting machine treats them alike.
    """
    for work in works:
        run(work, seconds=1)  # To warm up.

    samples: list[list[float]] = [[] for _ in works]
    for _ in range(RATE_ROUNDS):
        for work, its_samples in zip(works, samples, strict=True):
            its_samples.append(run(work, RATE_SECONDS).per_second)

    return [statistics.median(its_samples) for its_samples in samples]


def settle() -> None:
    """Lets the logins that wrk abandoned finish, so that they do not slow the next work."""
    time.sleep(1.5)


def beside(work: Work, background: Work) -> tuple[Result, Result]:
    """Measures both, with `background` running from a second before `work` to a second after."""
    running = Running(background, SECONDS + 2)
    time.sleep(1)

    result = run(work)
    background_result = running.finish()

    settle()
    return result, background_result
