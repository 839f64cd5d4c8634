"""Load from wrk, and single requests."""

import json
import statistics
import subprocess
import tempfile
import urllib.request
from dataclasses import dataclass, field, replace
from typing import Any

SECONDS = 4
ROUNDS = 3

REPORT = """
function done(summary, latency)
  local errors = summary.errors
  print(string.format("%d %d %d %d %d", summary.requests, summary.duration, latency:percentile(99),
    errors.status, errors.connect + errors.read + errors.write + errors.timeout))
end
"""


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
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as reply:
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
        assert work.url.startswith("http://127.0.0.1:")
        self.work = work
        self.script = tempfile.NamedTemporaryFile("w", suffix=".lua")
        headers = dict(work.headers)
        self.script.write(REPORT + work.lua)
        if work.body is not None:
            headers["Content-Type"] = "application/json"
            self.script.write(f"\nwrk.method = 'POST'\nwrk.body = [[{json.dumps(work.body)}]]")
        self.script.flush()
        command = [
            "wrk",
            "-t1",
            f"-c{work.connections}",
            f"-d{seconds}s",
            "--timeout=30s",
            "-s",
            self.script.name,
        ]
        command += [f"-H{name}: {value}" for name, value in headers.items()]
        self.process = subprocess.Popen([*command, work.url], stdout=subprocess.PIPE, text=True)

    def finish(self) -> Result:
        requests, micros, p99, refused, failed = map(
            int, self.process.communicate()[0].splitlines()[-1].split()
        )
        if failed or (refused and not self.work.may_be_refused):
            raise RuntimeError(f"{self.work.url}: {refused} refused and {failed} failed of {requests}")
        return Result(requests / micros * 1e6, p99 / 1e3, refused)


def run(work: Work, seconds: int = SECONDS) -> Result:
    return Running(work, seconds).finish()


def rates(*works: Work) -> list[float]:
    """Median requests per second. The works take turns, so that a drifting machine treats them alike."""
    for work in works:
        run(work, 1)
    rounds = [[run(work).per_second for work in works] for _ in range(ROUNDS)]
    return [statistics.median(results) for results in zip(*rounds, strict=True)]
