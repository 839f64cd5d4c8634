"""Checks that the top-level modules of each crate import one another in one direction only."""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

CRATES = Path(__file__).resolve().parent.parent / "crates"

# A module may import only those on later lines. docs/architecture.md explains each.
LAYERS = {
    "server": [
        ["app"],
        ["router"],
        ["api", "system", "console", "gateway", "library"],
        ["signin"],
        ["pages"],
        ["operations"],
        ["login"],
        ["admission"],
        ["state"],
        ["sources"],
        ["cache"],
        ["limits"],
        ["telemetry"],
        ["http"],
        ["platform", "test_database"],
    ],
    "store": [
        ["operations", "transfer"],
        ["sources"],
        ["directory"],
        ["credentials", "tenants", "sweep", "reloads"],
        ["rules"],
        ["audit", "revocation"],
        ["handle", "encryption"],
        ["store", "actor"],
        ["db"],
        ["error"],
        ["cluster", "platform"],
    ],
}

# A comment, a raw string, a character or a string. A path in one of these is no import.
NOT_CODE = re.compile(
    "|".join([r"//[^\n]*", r'r(#+)".*?"\1', r"'(?:[^'\\]|\\.)'", r'"(?:[^"\\]|\\.)*"']), re.DOTALL
)

# For each top-level module, those that it imports, each with a file that does so.
Graph = dict[str, dict[str, Path]]


def code_of(file: Path) -> str:
    return NOT_CODE.sub("", file.read_text(encoding="utf-8"))


def first_names(code: str, start: int) -> Iterator[str]:
    """The names at `start`: one, or each that begins an item of `{a::b, c}`."""
    if code[start] != "{":
        yield from re.findall(r"^\w+", code[start : start + 100])
        return

    depth = 0
    begins_item = False
    for token in re.finditer(r"\w+|[{},]", code[start:]):
        if token[0] == "{":
            depth += 1
        elif token[0] == "}":
            depth -= 1
        elif token[0] != "," and begins_item:
            yield token[0]

        if depth == 0:
            return
        begins_item = depth == 1 and token[0] in "{,"


def homes(root: Path) -> dict[str, str]:
    """The module behind each name that `crate::` reaches, so that a re-export hides no import."""
    code = code_of(root)
    found = {module: module for module in re.findall(r"\bmod (\w+);", code)}

    for module, names in re.findall(r"\buse (?:self::|crate::)?(\w+)::([^;]+);", code):
        if found.get(module) == module:
            for name in re.findall(r"(\w+)\s*(?:[,}]|$)", names):
                found.setdefault(name, module)

    return found


def imports(source: Path) -> Graph:
    root = source / "lib.rs" if (source / "lib.rs").exists() else source / "main.rs"
    home_of = homes(root)
    graph: Graph = {module: {} for module in home_of.values()}

    for file in sorted(source.rglob("*.rs")):
        parts = file.relative_to(source).with_suffix("").parts
        module = parts[0]
        if module not in graph:
            continue

        code = code_of(file)

        # `super::` leads to the root once for each part of the file's path.
        to_the_root = rf"\bcrate::|(?<!::)\b(?:super::){{{len(parts)}}}"
        for path in re.finditer(to_the_root, code):
            for name in first_names(code, path.end()):
                if home_of.get(name, module) != module:
                    graph[module][home_of[name]] = file

    return graph


def circles(graph: Graph) -> Iterator[str]:
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        yield "these modules import one another: " + " -> ".join(reversed(error.args[1]))


def against_the_layers(graph: Graph, layers: list[list[str]]) -> Iterator[str]:
    depth = {module: number for number, layer in enumerate(layers) for module in layer}

    for module, imported in graph.items():
        if module not in depth:
            yield f"the module {module} has no place in LAYERS, in checks/imports.py"
            continue

        for other, file in imported.items():
            if other in depth and depth[other] <= depth[module]:
                path = file.relative_to(CRATES.parent)
                yield f"{path} imports {other}, which is not below {module}"


def main() -> int:
    faults = []
    for source in sorted(CRATES.glob("*/src")):
        crate = source.parent.name
        graph = imports(source)

        faults += [f"{crate}: {fault}" for fault in circles(graph)]
        if crate in LAYERS:
            faults += [f"{crate}: {fault}" for fault in against_the_layers(graph, LAYERS[crate])]

    for fault in faults:
        print(fault, file=sys.stderr)

    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
