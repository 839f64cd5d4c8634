"""The table of results, in Markdown."""


def heading() -> None:
    print("| Work | Measured | Target | |\n|---|---|---|---|")


def row(work: str, measured: str, target: str, met: bool) -> None:
    verdict = "met" if met else "**missed**"
    print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)


def figure(work: str, measured: str) -> None:
    """A row with no target."""
    print(f"| {work} | {measured} | | |", flush=True)


def ratio_row(work: str, ours: float, name: str, theirs: float, least: float) -> None:
    row(work, compared(ours, name, theirs), f"{least} ×", ours / theirs >= least)


def compared(ours: float, name: str, theirs: float) -> str:
    return f"{ours:,.0f}/s, {ours / theirs:.2f} × {name} ({theirs:,.0f}/s)"
