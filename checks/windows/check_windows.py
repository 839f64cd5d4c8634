"""Runs the programs for Windows under Wine. Each check has a database of its own.

usage: check_windows.py ZIP POSTGRES_PROGRAMS [PART OF A NAME...]
"""

import sys
import traceback
from pathlib import Path

import program_checks
import service_checks
from installation import Installation
from wine import Wine


def main() -> int:
    wanted = sys.argv[3:] or [""]

    checks = program_checks.CHECKS + service_checks.CHECKS
    chosen = [check for check in checks if any(part in check.__name__ for part in wanted)]
    if not chosen:
        sys.exit(f"no check has such a name: {', '.join(check.__name__ for check in checks)}")

    failures = 0
    with Wine(Path(sys.argv[1]), Path(sys.argv[2])) as wine:
        wine.start()

        for check in chosen:
            with Installation(wine) as here:
                try:
                    check(here)
                    print(f"ok      {check.__name__}", flush=True)
                except Exception:
                    failures += 1
                    log = here.logged() if here.log.exists() else "There is no log."
                    print(f"FAILED  {check.__name__}", traceback.format_exc(), log, sep="\n")

    print(f"{len(chosen) - failures} passed, {failures} failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
