"""The parts of the benchmark. Each prints its rows of the table."""

import statistics
import time
import urllib.request
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from load import OPENER, ROUNDS, SECONDS, Work, beside, rates, run, settle
from servers import Ems, Nginx, PocketBase
from table import compared, ratio_row, row

# With what `Ems` starts with, that makes a million sessions and 10,000 rules.
LARGE_DIRECTORY = """
    INSERT INTO ems.users (id, tenant_id, name, name_key)
    SELECT md5(n::text)::uuid, t.id, 'user' || n, 'user' || n
        FROM ems.tenants t, generate_series(0, 99999) n;
    INSERT INTO ems.memberships SELECT g.id, u.id, u.tenant_id
        FROM ems.groups g, ems.users u ON CONFLICT DO NOTHING;
    INSERT INTO ems.sessions (token_hash, user_id)
    SELECT sha256(lpad(to_hex(n), 32, '0')::bytea), md5((n % 100000)::text)::uuid
        FROM generate_series(1, 999999) n;
    INSERT INTO ems.rules SELECT 'r' || n, 'R' || n, false, '{}', ARRAY['group' || n]
        FROM generate_series(3, 10000) n;
    VACUUM ANALYZE; CHECKPOINT"""
LIVE_SESSIONS = 100_000

MILLION_USERS = """
    INSERT INTO ems.users (tenant_id, name, name_key)
    SELECT t.id, 'user' || n, 'user' || n FROM ems.tenants t, generate_series(2, 1000000) n;
    VACUUM ANALYZE"""


class Bench:
    def __init__(self, cleanup: ExitStack, folder: Path) -> None:
        self.cleanup = cleanup
        self.folder = folder

        self.nginx = Nginx(cleanup, folder)
        self.pocketbase = PocketBase(cleanup, folder)
        self.ems = self.new_ems("small")

    def new_ems(self, name: str) -> Ems:
        return Ems(self.cleanup, self.folder / name, self.nginx.upstream)

    def like_ours(self, work: Work) -> Work:
        """nginx gets the same request headers, though it checks none of them."""
        return replace(work, headers=self.ems.get("/").headers)

    def idle(self) -> None:
        self.ems.restart()
        time.sleep(3)

        memory = self.ems.process.megabytes()
        row("Idle server", f"{memory:.1f} MB", "under 20 MB", memory < 20)

    def reads(self) -> None:
        me, guarded, fixed, their_me, their_guarded = rates(
            self.ems.get("/users/me"),
            self.ems.get("/reports"),
            self.like_ours(self.nginx.fixed),
            self.pocketbase.me,
            self.pocketbase.guarded,
        )

        for work, ours, theirs, least in (
            ("`GET /users/me`", me, their_me, 0.9),
            ("Group-guarded `reply`", guarded, their_guarded, 0.8),
        ):
            ratio_row(work, ours, "nginx's fixed reply", fixed, least)
            ratio_row(work, ours, "PocketBase", theirs, 10)

    def gateway(self) -> None:
        ours, plain, checked = rates(
            self.ems.get("/orders/7"),
            self.like_ours(self.nginx.plain),
            self.like_ours(self.nginx.checked),
        )

        ratio_row("Gateway with a group rule", ours, "nginx with `auth_request`", checked, 1.15)
        ratio_row("Gateway with a group rule", ours, "plain `proxy_pass`", plain, 0.8)

    def logins(self) -> None:
        ems = self.new_ems("logins")

        self.latency_beside_logins(ems)
        self.login_rate(ems)
        self.login_storm(ems)

        ems.process.stop()

    def latency_beside_logins(self, ems: Ems) -> None:
        me = ems.get("/users/me")

        calm_p99s = []
        busy_p99s = []
        their_p99s = []
        for _round in range(ROUNDS):
            calm_p99s.append(run(me).p99_ms)

            result, _ = beside(me, ems.login())
            busy_p99s.append(result.p99_ms)

            result, _ = beside(self.pocketbase.me, self.pocketbase.login)
            their_p99s.append(result.p99_ms)

        calm = statistics.median(calm_p99s)
        busy = statistics.median(busy_p99s)
        theirs = statistics.median(their_p99s)

        work = "p99 of `/users/me` while 16 connections log in"
        measured = f"{busy:.1f} ms, {busy / calm:.1f} × calm ({calm:.1f} ms)"
        row(work, measured, "at most 4 ×", busy / calm <= 4)

        measured = f"{theirs / busy:.0f} × better than PocketBase ({theirs:.0f} ms)"
        row(work, measured, "30 ×", theirs / busy >= 30)

    def login_rate(self, ems: Ems) -> None:
        ours = run(ems.login(), seconds=10).per_second
        settle()

        theirs = run(self.pocketbase.login, seconds=10).per_second
        ratio_row("Logins at bcrypt cost 10", ours, "PocketBase", theirs, 0.9)
        settle()

    def login_storm(self, ems: Ems) -> None:
        storm = replace(ems.login(), connections=200, may_be_refused=True)
        refused = run(storm).refused

        measured = f"{refused / SECONDS:,.0f} quick 503/s"
        row("200 connections logging in", measured, "some", refused > 0)

    def scale(self) -> None:
        ems = self.new_ems("large")
        ems.sql(LARGE_DIRECTORY)

        ems.restart()
        seconds = ems.process.start_seconds
        row("Large: ready", f"{seconds:.2f} s", "1 s", seconds < 1)

        self.cached_sessions(ems)
        self.random_tokens(ems)
        self.uncached_sessions(ems)

        ems.process.stop()

    def cached_sessions(self, ems: Ems) -> None:
        # To fill the cache.
        run(ems.get("/users/me").with_tokens(0, LIVE_SESSIONS), seconds=10)

        for name, path in (
            ("`/users/me`", "/users/me"),
            ("`reply`", "/reports"),
            ("gateway", "/orders/7"),
        ):
            large, small = rates(
                ems.get(path).with_tokens(0, LIVE_SESSIONS),
                self.ems.get(path).with_tokens(0, 1),
            )
            ratio_row(f"Large: {name}", large, "one user", small, 0.8)

        memory = ems.process.megabytes("VmHWM")
        row("Large: peak memory", f"{memory:.0f} MB", "under 150 MB", memory < 150)

    def random_tokens(self, ems: Ems) -> None:
        me = ems.get("/users/me")
        live = me.with_tokens(0, LIVE_SESSIONS)
        unknown = replace(me.with_tokens(10**9, 10**9), may_be_refused=True)

        calm = run(live)
        busy, flood = beside(live, unknown)

        work = f"Large: live sessions beside {flood.per_second:,.0f} random tokens/s"
        measured = f"{busy.per_second:,.0f}/s, {busy.per_second / calm.per_second:.2f} × calm"
        row(work, measured, "none refused", busy.refused == 0)

    def uncached_sessions(self, ems: Ems) -> None:
        ems.restart()
        me = ems.get("/users/me")

        # Each turn has tokens of its own, which the new server has not seen.
        samples = []
        for turn in range(3):
            unseen = me.with_tokens(300_000 * turn, 300_000)
            samples.append(run(unseen).per_second)

        ours = statistics.median(samples)
        [theirs] = rates(self.pocketbase.me)

        measured = compared(ours, "PocketBase", theirs)
        is_met = ours >= 8000 or ours / theirs >= 1.2
        row("Large: a session not yet cached", measured, "8,000/s or 1.2 ×", is_met)

    def listing(self) -> None:
        ems = self.new_ems("listing")
        ems.sql(MILLION_USERS)
        headers = {**ems.keys, "X-Embarcadero-Master-Secret": ems.master}

        self.list_all(ems, headers)
        self.find_by_name(ems, headers)

        ems.process.stop()

    def list_all(self, ems: Ems, headers: dict[str, str]) -> None:
        request = urllib.request.Request(f"{ems.url}/users", headers=headers)
        memory_before = ems.process.megabytes("VmHWM")
        began = time.monotonic()

        # Each record has one Z, at the end of the time of its creation.
        users = 0
        with OPENER.open(request) as reply:
            while chunk := reply.read(1 << 20):
                users += chunk.count(b"Z")

        growth = ems.process.megabytes("VmHWM") - memory_before
        measured = f"{time.monotonic() - began:.1f} s, memory +{growth:.0f} MB"
        is_met = users == 1_000_000 and growth < 20
        row(f"Listing {users:,} users", measured, "constant memory", is_met)

    def find_by_name(self, ems: Ems, headers: dict[str, str]) -> None:
        url = f"{ems.url}/users?where=%7B%22username%22:%22USER777777%22%7D"
        by_name = Work(url, headers, connections=1)

        p99 = run(by_name, seconds=2).p99_ms
        found = by_name.send()
        row("One of them by name", f"p99 {p99:.1f} ms", "an index", len(found) == 1 and p99 < 20)

    def imports(self) -> None:
        small = self.seconds_to_import(100_000)
        large = self.seconds_to_import(1_000_000)

        row("Importing 100,000 users with hashes", f"{small:.1f} s", "under 15 s", small < 15)

        measured = f"{large:.0f} s, {large / small:.1f} × that"
        row("Importing 1,000,000", measured, "linear (12 ×)", large / small <= 12)

    def seconds_to_import(self, users: int) -> float:
        ems = self.new_ems(f"import{users}")
        password_hash = ems.sql("SELECT password_hash FROM ems.users").strip()

        rows = (f"user{number},{password_hash},staff,Porto\n" for number in range(users))
        file = ems.folder / "users.csv"
        file.write_text("username,password_hash,groups,city\n" + "".join(rows))

        seconds = ems.ctl(f"user import {file}")
        ems.process.stop()
        return seconds

    def emsctl(self) -> None:
        second_server, _ = self.ems.start()

        milliseconds = []
        for _ in range(20):
            self.ems.ctl("group revoke staff Reports")
            milliseconds.append(self.ems.ctl("group grant staff Reports") * 1000)
        second_server.stop()

        median = statistics.median(milliseconds)
        work = "`emsctl group grant`, two servers running"
        row(work, f"{median:.0f} ms", "under 50 ms", median < 50)
