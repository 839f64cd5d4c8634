"""Rechecks with a directory and at a provider, with the default settings."""

import statistics
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from urllib.error import HTTPError

from counterparts import OpenLdap, Provider, Visitor
from load import Running, Work, run
from parts import Bench
from servers import PASSWORD, Ems
from table import figure, row

DIRECTORY_USERS = 10_000
PROVIDER_USERS = 3_000
RECHECK_SECONDS = 30

# One in each second of the interval, so that one has the worst moment.
REMOVALS = 32

TRACES = "SELECT revision, (SELECT count(*) FROM ems.audit) FROM ems.head"


def directory(bench: Bench) -> None:
    with ExitStack() as cleanup:
        ldap = OpenLdap(cleanup, bench.folder / "slapd", DIRECTORY_USERS)
        ems = Ems(cleanup, bench.folder / "ldap", bench.nginx.upstream, ldap.section(), False)

        began = time.monotonic()
        with ThreadPoolExecutor(4) as pool:
            tokens = list(pool.map(lambda n: log_in(ems, f"u{n}"), range(DIRECTORY_USERS)))
        rate = DIRECTORY_USERS / (time.monotonic() - began)
        figure("First logins through a directory, four at a time", f"{rate:,.0f}/s")

        one_recheck(ems, ldap)
        removals("a directory", ldap.remove, lambda number: is_live(ems, tokens[number]))
        frozen_directory(ems, ldap)
        everyone_is_removed(ems, ldap)


def log_in(ems: Ems, name: str) -> str:
    body = {"username": name, "password": PASSWORD}
    return str(Work(f"{ems.url}/users/login", body=body).send()["sessionToken"])


def is_live(ems: Ems, token: str) -> bool:
    try:
        Work(f"{ems.url}/users/me", {"X-Embarcadero-Session-Token": token}).send()
    except HTTPError as error:
        assert error.code == 401, error
        return False
    return True


def wait_until(ems: Ems, condition: str) -> None:
    deadline = time.monotonic() + 600
    while ems.sql(f"SELECT {condition}").strip() != "t":
        assert time.monotonic() < deadline, condition
        time.sleep(0.05)


def wait_for_recheck(ems: Ems) -> float:
    """Returns the seconds from the start of the next one until its last user was recorded."""
    now = ems.sql("SELECT now()").strip()
    wait_until(ems, f"began > '{now}' FROM ems.rechecks")

    active = "ems.ties JOIN ems.sessions USING (user_id)"
    wait_until(ems, f"min(checked) > '{now}' FROM {active}")
    return float(ems.sql("SELECT extract(epoch FROM now() - began) FROM ems.rechecks"))


def one_recheck(ems: Ems, ldap: OpenLdap) -> None:
    wait_for_recheck(ems)
    traces = ems.sql(TRACES)
    searches = ldap.searches()

    seconds = wait_for_recheck(ems)

    searches = ldap.searches() - searches
    is_silent = ems.sql(TRACES) == traces
    written = "no audit entry, and no change for a cache" if is_silent else "changes were written"
    row(
        f"One recheck of {DIRECTORY_USERS:,} users",
        f"{seconds:.1f} s, {searches} pages; {written}",
        "under 10 s, a few pages, nothing written",
        seconds < 10 and searches <= 20 and is_silent,
    )


def removals(source: str, remove: Callable[[int], None], has_access: Callable[[int], bool]) -> None:
    began = time.monotonic()
    waiting: dict[int, float] = {}
    delays: list[float] = []

    while len(delays) < REMOVALS:
        number = len(waiting) + len(delays)
        if number < REMOVALS and time.monotonic() - began >= number:
            assert has_access(number)
            remove(number)
            waiting[number] = time.monotonic()

        for removed in [one for one in waiting if not has_access(one)]:
            delays.append(time.monotonic() - waiting.pop(removed))

        assert time.monotonic() - began < 600, "someone keeps their access"
        time.sleep(0.1)

    measured = f"{max(delays):.1f} s at most, median {statistics.median(delays):.1f} s"
    row(f"From a removal at {source} to the first 401", measured, "60 s", max(delays) <= 60)


def frozen_directory(ems: Ems, ldap: OpenLdap) -> None:
    """Calm and frozen rounds take turns."""
    me = ems.get("/users/me")
    local = replace(ems.login(), connections=1)
    stuck = replace(local, body={"username": "u100", "password": PASSWORD})
    stuck = replace(stuck, connections=200, may_be_refused=True)

    ratios: list[list[float]] = [[], []]
    for _ in range(5):
        calm = [run(work, 2).per_second for work in [me, local]]

        ldap.set_frozen(True)
        waiting = Running(stuck, 6)
        time.sleep(1)
        for work, before, its_ratios in zip([me, local], calm, ratios, strict=True):
            its_ratios.append(run(work, 2).per_second / before)

        waiting.finish()
        ldap.set_frozen(False)
        time.sleep(3)

    requests, logins = map(statistics.median, ratios)
    row(
        "`/users/me` and local logins while 200 logins wait for a frozen directory",
        f"{requests:.2f} × and {logins:.2f} × calm",
        "0.9 ×",
        min(requests, logins) >= 0.9,
    )


def everyone_is_removed(ems: Ems, ldap: OpenLdap) -> None:
    """Just after a recheck, which is the worst moment."""
    wait_for_recheck(ems)

    began = time.monotonic()
    ldap.empty_group("staff")
    wait_until(ems, "NOT EXISTS (SELECT FROM ems.ties JOIN ems.sessions USING (user_id))")

    seconds = time.monotonic() - began
    work = f"From the removal of all {DIRECTORY_USERS:,} to the end of the last session"
    row(work, f"{seconds:.1f} s", "60 s", seconds <= 60)


def provider(bench: Bench) -> None:
    with ExitStack() as cleanup:
        oidc = Provider(cleanup, bench.folder / "provider", PROVIDER_USERS)
        ems = Ems(cleanup, bench.folder / "oidc", bench.nginx.upstream, oidc.section(), False)

        visitors = [Visitor(ems.url) for _ in range(PROVIDER_USERS)]
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda n: visitors[n].sign_in(f"u{n}"), range(PROVIDER_USERS)))

        spread(ems, oidc)
        removals("a provider", oidc.remove, lambda number: visitors[number].is_signed_in())


def spread(ems: Ems, oidc: Provider) -> None:
    time.sleep(RECHECK_SECONDS)
    traces = ems.sql(TRACES)

    first = int(time.time()) + 1
    seconds = range(first, first + 2 * RECHECK_SECONDS)
    time.sleep(len(seconds) + 2)

    counted = Counter(int(moment) for moment in oidc.refresh_times())
    counts = [counted[second] for second in seconds]
    even = PROVIDER_USERS / RECHECK_SECONDS
    is_silent = ems.sql(TRACES) == traces

    written = "nothing recorded" if is_silent else "changes were written"
    row(
        f"Refreshes for {PROVIDER_USERS:,} users of a provider",
        f"{statistics.mean(counts):.0f}/s, from {min(counts)} to {max(counts)} in a second; "
        f"{written}",
        f"{even:.0f}/s, and never twice that",
        statistics.mean(counts) > 0.9 * even and max(counts) <= 2 * even and is_silent,
    )
