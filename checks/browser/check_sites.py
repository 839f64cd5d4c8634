"""Runs the checks of browser sign-in, each with a server and a browser of its own.

usage: check_sites.py PROGRAMS SCREENSHOTS [PART OF A NAME...]
"""

import sys
import traceback
from pathlib import Path

import account_checks
import application_checks
import gateway_checks
import provider_checks
import proxy_checks
from stage import Stage


def main() -> int:
    programs = Path(sys.argv[1])
    screenshots = Path(sys.argv[2])
    wanted = sys.argv[3:] or [""]

    modules = [gateway_checks, account_checks, provider_checks, application_checks, proxy_checks]
    checks = [check for module in modules for check in module.CHECKS]
    chosen = [check for check in checks if any(part in check.__name__ for part in wanted)]
    if not chosen:
        sys.exit(f"no check has such a name: {', '.join(check.__name__ for check in checks)}")

    failures = 0
    for check in chosen:
        with Stage(programs, screenshots) as stage:
            try:
                check(stage)
                print(f"ok      {check.__name__}", flush=True)
            except Exception:
                failures += 1
                print(f"FAILED  {check.__name__}", traceback.format_exc(), stage.report(), sep="\n")

    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
