"""The benchmark. Run it through scripts/bench."""

import argparse
import os
import statistics
import tempfile
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from load import ROUNDS, SECONDS, Result, Running, Work, rates, run
from servers import Ems, Nginx, PocketBase


def row(work: str, measured: str, target: str, met: bool) -> None:
    print(f"| {work} | {measured} | {target} | {'met' if met else '**missed**'} |", flush=True)


def ratio_row(work: str, ours: float, name: str, theirs: float, least: float) -> None:
    row(
        work,
        f"{ours:,.0f}/s, {ours / theirs:.2f} × {name} ({theirs:,.0f}/s)",
        f"{least} ×",
        ours / theirs >= least,
    )


def settle() -> None:
    """Lets the logins that wrk abandoned finish, so that they do not count against the next work."""
    time.sleep(1.5)


def beside(work: Work, background: Work) -> tuple[Result, Result]:
    running = Running(background, SECONDS + 2)
    time.sleep(1)
    results = run(work), running.finish()
    settle()
    return results


class Bench:
    def __init__(self, cleanup: ExitStack, folder: Path) -> None:
        self.cleanup, self.folder = cleanup, folder
        self.nginx, self.pocketbase = Nginx(cleanup, folder), PocketBase(cleanup, folder)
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
        works = self.ems.get("/users/me"), self.ems.get("/reports"), self.like_ours(self.nginx.fixed)
        me, guarded, fixed, their_me, their_guarded = rates(
            *works, self.pocketbase.me, self.pocketbase.guarded
        )
        for work, ours, theirs in (
            ("`GET /users/me`", me, their_me),
            ("Group-guarded `reply`", guarded, their_guarded),
        ):
            ratio_row(work, ours, "nginx's fixed reply", fixed, 0.8)
            ratio_row(work, ours, "PocketBase", theirs, 10)

    def gateway(self) -> None:
        ours, plain, checked = rates(
            self.ems.get("/orders/7"), *map(self.like_ours, (self.nginx.plain, self.nginx.checked))
        )
        ratio_row("Gateway with a group rule", ours, "nginx with `auth_request`", checked, 1.15)
        ratio_row("Gateway with a group rule", ours, "plain `proxy_pass`", plain, 0.8)

    def logins(self) -> None:
        ems = self.new_ems("logins")
        me, login = ems.get("/users/me"), ems.login()
        rounds = [
            (run(me), beside(me, login)[0], beside(self.pocketbase.me, self.pocketbase.login)[0])
            for _ in range(ROUNDS)
        ]
        calm, busy, theirs = (
            statistics.median(result.p99_ms for result in results) for results in zip(*rounds, strict=True)
        )
        work = "p99 of `/users/me` while 16 connections log in"
        row(work, f"{busy:.1f} ms, {busy / calm:.1f} × calm ({calm:.1f} ms)", "at most 4 ×", busy / calm <= 4)
        row(
            work,
            f"{theirs / busy:.0f} × better than PocketBase ({theirs:.0f} ms)",
            "30 ×",
            theirs / busy >= 30,
        )
        our_rate = run(login, 10).per_second
        settle()
        ratio_row(
            "Logins at bcrypt cost 10", our_rate, "PocketBase", run(self.pocketbase.login, 10).per_second, 0.9
        )
        settle()
        storm = Running(replace(login, connections=200, may_be_refused=True))
        refused = storm.finish()
        row(
            "200 connections logging in",
            f"{refused.refused / SECONDS:,.0f} quick 503/s",
            "some",
            refused.refused > 0,
        )
        ems.process.stop()

    def scale(self) -> None:
        ems = self.new_ems("large")
        ems.sql("""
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
            VACUUM ANALYZE; CHECKPOINT""")
        ems.restart()
        row("Large: ready", f"{ems.process.start_seconds:.2f} s", "1 s", ems.process.start_seconds < 1)
        run(ems.get("/users/me").with_tokens(0, 100_000), 10)
        for name, path in ("`/users/me`", "/users/me"), ("`reply`", "/reports"), ("gateway", "/orders/7"):
            large, small = rates(ems.get(path).with_tokens(0, 100_000), self.ems.get(path).with_tokens(0, 1))
            ratio_row(f"Large: {name}", large, "one user", small, 0.8)
        memory = ems.process.megabytes("VmHWM")
        row("Large: peak memory", f"{memory:.0f} MB", "under 150 MB", memory < 150)

        me = ems.get("/users/me")
        flood = replace(me.with_tokens(10**9, 10**9), may_be_refused=True)
        calm, (busy, flooding) = run(me.with_tokens(0, 100_000)), beside(me.with_tokens(0, 100_000), flood)
        measured = f"{busy.per_second:,.0f}/s, {busy.per_second / calm.per_second:.2f} × calm"
        work = f"Large: live sessions beside {flooding.per_second:,.0f} random tokens/s"
        row(work, measured, "none refused", busy.refused == 0)
        ems.restart()
        cold = [
            run(ems.get("/users/me").with_tokens(300_000 * turn, 300_000)).per_second for turn in range(3)
        ]
        ours, (theirs,) = statistics.median(cold), rates(self.pocketbase.me)
        measured = f"{ours:,.0f}/s, {ours / theirs:.2f} × PocketBase ({theirs:,.0f}/s)"
        is_met = ours >= 8000 or ours / theirs >= 1.2
        row("Large: a session not yet cached", measured, "8,000/s or 1.2 ×", is_met)
        ems.process.stop()

    def listing(self) -> None:
        ems = self.new_ems("listing")
        ems.sql("""
            INSERT INTO ems.users (tenant_id, name, name_key)
            SELECT t.id, 'user' || n, 'user' || n FROM ems.tenants t, generate_series(2, 1000000) n;
            VACUUM ANALYZE""")
        headers = {**ems.keys, "X-Embarcadero-Master-Secret": ems.master}
        before, began, users = ems.process.megabytes("VmHWM"), time.monotonic(), 0
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(f"{ems.url}/users", headers=headers)) as reply:
            while chunk := reply.read(1 << 20):
                users += chunk.count(b"Z")
        growth = ems.process.megabytes("VmHWM") - before
        measured = f"{time.monotonic() - began:.1f} s, memory +{growth:.0f} MB"
        row(f"Listing {users:,} users", measured, "constant memory", users == 1_000_000 and growth < 20)
        by_name = Work(f"{ems.url}/users?where=%7B%22username%22:%22USER777777%22%7D", headers, connections=1)
        p99 = run(by_name, 2).p99_ms
        row("One of them by name", f"p99 {p99:.1f} ms", "an index", len(by_name.send()) == 1 and p99 < 20)
        ems.process.stop()

    def imports(self) -> None:
        seconds = []
        for users in 100_000, 1_000_000:
            ems = self.new_ems(f"import{users}")
            hashed = ems.sql("SELECT password_hash FROM ems.users").strip()
            rows = (f"user{number},{hashed},staff,Porto\n" for number in range(users))
            (ems.folder / "users.csv").write_text("username,password_hash,groups,city\n" + "".join(rows))
            seconds.append(ems.ctl(f"user import {ems.folder}/users.csv"))
            ems.process.stop()
        small, large = seconds
        row("Importing 100,000 users with hashes", f"{small:.1f} s", "under 15 s", small < 15)
        row(
            "Importing 1,000,000",
            f"{large:.0f} s, {large / small:.1f} × that",
            "linear (12 ×)",
            large / small <= 12,
        )

    def emsctl(self) -> None:
        second, _ = self.ems.start()
        times = []
        for _ in range(20):
            self.ems.ctl("group revoke staff Reports")
            times.append(self.ems.ctl("group grant staff Reports") * 1000)
        second.stop()
        median = statistics.median(times)
        row("`emsctl group grant`, two servers running", f"{median:.0f} ms", "under 50 ms", median < 50)


PARTS: dict[str, Callable[[Bench], None]] = {
    part.__name__: part
    for part in (
        Bench.idle,
        Bench.reads,
        Bench.gateway,
        Bench.logins,
        Bench.emsctl,
        Bench.scale,
        Bench.listing,
        Bench.imports,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    for name in [name for name in os.environ if name.startswith("EMS_") and name != "EMS_BIN"]:
        del os.environ[name]  # It could point the benchmark at a real database.
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="ems-bench-", dir="/tmp")))
        folder.chmod(0o711)  # As root, PostgreSQL and nginx run under other accounts.
        bench = Bench(cleanup, folder)
        print("| Work | Measured | Target | |\n|---|---|---|---|")
        for name in chosen:
            PARTS[name](bench)


if __name__ == "__main__":
    main()
