"""The parts of the benchmark that are about a server's use of its database."""

import statistics
import time
import urllib.request
from dataclasses import replace

from load import OPENER, rates
from parts import Bench
from relay import Relay
from servers import Ems
from table import ratio_row, row

RENEWAL = b"INSERT INTO ems.servers"
READ_OF_REVISION = b"FROM ems.__diesel_schema_migrations"
LISTEN = b"LISTEN"


def reading_through(bench: Bench) -> None:
    limping = bench.new_ems("read-only")
    limping.sql("ALTER SYSTEM SET default_transaction_read_only = on; SELECT pg_reload_conf()")
    time.sleep(4)  # The lease runs out.

    through, leased = rates(limping.get("/users/me"), bench.ems.get("/users/me"))
    require_state(limping, "reading_through")
    require_state(bench.ems, "leased")

    ratio_row("`GET /users/me`, reading through", through, "leased", leased, 0.4)
    limping.process.stop()


def require_state(ems: Ems, state: str) -> None:
    headers = {"X-Embarcadero-Master-Secret": ems.master}
    request = urllib.request.Request(f"{ems.url}/_ems/metrics", headers=headers)

    with OPENER.open(request, timeout=60) as reply:
        if f'ems_database_state{{state="{state}"}} 1' not in reply.read().decode():
            raise RuntimeError(f"{ems.url} is not in the state {state}")


def round_trips(bench: Bench) -> None:
    ems = bench.new_ems("relayed")
    relay = Relay(bench.cleanup, bench.folder / "relay", ems.folder / "data/socket")
    process, url = ems.start("--database-url", relay.url)

    # The first login opens a connection, and the first sweep comes after two seconds.
    login = replace(ems.login(), url=f"{url}/users/login")
    login.send()
    time.sleep(4)

    count = trips_of_round(relay)
    row("Round trips of a round with no change", f"{count:.1f}", "at most 4", count <= 4)

    counts = []
    for _ in range(9):
        relay.take()
        login.send()
        counts.append(trips_of_requests(relay))

    count = statistics.median(counts)
    row("Round trips of a login", f"{count:.0f}", "at most 12", count <= 12)

    process.stop()
    ems.process.stop()


def trips_of_round(relay: Relay) -> float:
    """A round is one renewal and one read. Each has a connection of its own."""
    relay.take()
    time.sleep(5)
    connections = relay.take()

    renewing = next(trips for trips in connections if count_with(RENEWAL, trips))
    reading = next(
        trips
        for trips in connections
        if trips is not renewing and count_with(READ_OF_REVISION, trips)
    )

    for_renewal = len(renewing) / count_with(RENEWAL, renewing)
    for_read = len(reading) / count_with(READ_OF_REVISION, reading)
    return for_renewal + for_read


def trips_of_requests(relay: Relay) -> int:
    """All but those with which the server follows the changes."""
    trips = [trip for connection in relay.take() for trip in connection]
    return len(trips) - count_with(READ_OF_REVISION, trips) - count_with(LISTEN, trips)


def count_with(text: bytes, trips: list[bytes]) -> int:
    return sum(text in trip for trip in trips)
