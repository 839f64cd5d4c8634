"""The benchmark. Run it through scripts/bench."""

import argparse
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import cookies
import database
import sites
import sources
import table
from parts import Bench

PARTS: dict[str, Callable[[Bench], None]] = {
    "idle": Bench.idle,
    "reads": Bench.reads,
    "gateway": Bench.gateway,
    "cookies": cookies.site_with_cookie,
    "sites": sites.sites_and_tokens,
    "logins": Bench.logins,
    "emsctl": Bench.emsctl,
    "through": database.reading_through,
    "trips": database.round_trips,
    "scale": Bench.scale,
    "directory": sources.directory,
    "provider": sources.provider,
    "listing": Bench.listing,
    "imports": Bench.imports,
}


def chosen_parts() -> list[str]:
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    chosen = parser.parse_args().parts or list(PARTS)

    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    return chosen


def forget_ems_variables() -> None:
    """They could point the benchmark at a real database."""
    for name in list(os.environ):
        if name.startswith("EMS_") and name != "EMS_BIN":
            del os.environ[name]


def main() -> None:
    chosen = chosen_parts()
    forget_ems_variables()

    with ExitStack() as cleanup:
        temporary = tempfile.TemporaryDirectory(prefix="ems-bench-", dir="/tmp")
        folder = Path(cleanup.enter_context(temporary))
        folder.chmod(0o711)  # As root, PostgreSQL and nginx run under other accounts.
        bench = Bench(cleanup, folder)

        table.heading()
        for name in chosen:
            PARTS[name](bench)


if __name__ == "__main__":
    main()
