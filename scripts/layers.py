"""Fails if Rust modules import each other in a circle, or import from a layer that is not below their own.

A name counts as imported from the file that defines it, so a file that only re-exports is in no circle. A directory
counts as one module towards its siblings.
"""

import graphlib
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

# The modules of src/, from the top down. Features do not use each other; the modules of the model may.
ENTRY = {"entry"}
FEATURES = {"discover", "functions", "load", "produce", "scan"}
MODEL = {"last_scan", "offsets", "options", "own_tables", "row", "settings", "steering", "table"}
LAYERS = [ENTRY, {"pipeline"}, FEATURES, MODEL, {"host"}, {"error"}]
# The host knows nothing of what it is used for.
CLOSED_TO_HOST = {"kadb_kafka", "kadb_registry"}

# A module or an item, from the root of its crate.
Name = tuple[str, ...]

NOT_CODE = re.compile(r"""//[^\n]*|/\*.*?\*/|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.S | re.X)
USE = re.compile(r"\buse\s+([^;]+);")
PATH = re.compile(r"(?<![:\w])\w+(?:::\w+)+")


@dataclass
class Module:
    # What each `use` brings into scope, as it is written.
    imports: dict[str, Name] = field(default_factory=dict)
    # The paths that it refers to, without those that it only re-exports.
    paths: set[Name] = field(default_factory=set)


def leaves(tree: str) -> Iterator[tuple[str, Name]]:
    """The local name and the path of each item of a `use`."""
    prefixes: list[Name] = [()]
    for text, delimiter in re.findall(r"([^{},]*)([{},]|$)", tree):
        written, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(re.findall(r"\w+", written))
        if delimiter == "{":
            prefixes.append(path)
            continue
        if written:
            path = path[:-1] if path[-1] == "self" else path
            yield alias or ("*" if written.endswith("*") else path[-1]), path
        if delimiter == "}":
            prefixes.pop()


def parse(file: Path) -> Module:
    code = NOT_CODE.sub(" ", file.read_text()).split("#[cfg(test)]")[0]
    module = Module(paths={tuple(path.split("::")) for path in PATH.findall(USE.sub("", code))})
    for use in USE.finditer(code):
        is_export = re.search(r"pub(\(\w+\))?\s+$", code[: use.start()])
        for name, path in leaves(use[1]):
            module.imports[name] = path
            if not is_export:
                module.paths.add(path)
    return module


class Crate:
    def __init__(self, sources: Path) -> None:
        self.sources = sources
        self.modules: dict[Name, Module] = {}
        for file in sorted(sources.rglob("*.rs")):
            parts = file.relative_to(sources).with_suffix("").parts
            self.modules[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = parse(file)

    def homes(self, user: Name, path: Name) -> list[Name]:
        """The modules that define what `path` names. There are two where the server's family decides."""
        here = user
        for at, step in enumerate(path):
            imported = self.modules[here].imports.get(step)
            if step in ("crate", "super", "self"):
                here = {"crate": (), "super": here[:-1], "self": here}[step]
            elif (*here, step) in self.modules:
                here = (*here, step)
            elif (*here, step) == ("host", "family"):
                return [("host", "postgres"), ("host", "greenplum")]
            # A macro may import from its own module.
            elif imported and imported[0] != step and imported != ("crate", *here, step):
                return self.homes(here, imported + path[at + 1 :])
            else:
                return [here] if at > 0 else []
        return [here]

    def edges(self) -> set[tuple[Name, Name]]:
        found = {
            (user, home)
            for user, module in self.modules.items()
            for path in module.paths
            for home in self.homes(user, path)
        }
        return {(user, home) for user, home in found if user != home}

    def circles(self) -> Iterator[str]:
        graph: dict[Name, set[Name]] = {}
        for user, home in self.edges():
            depth = next(depth for depth in range(1, len(user) + len(home) + 1) if user[:depth] != home[:depth])
            graph.setdefault(user[:depth], set()).add(home[:depth])
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            yield f"{self.sources}: a circle: " + " -> ".join(
                "::".join(name) or "lib" for name in reversed(error.args[1])
            )

    def breaches(self) -> Iterator[str]:
        depth = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
        unplaced = {name[0] for name in self.modules if name} - set(depth)
        for name in sorted(unplaced):
            yield f"{name} is in no layer; add it to {Path(__file__).name}"
        for user, home in sorted(self.edges()):
            if not (user and home and user[0] != home[0]) or {user[0], home[0]} & unplaced:
                continue
            if depth[home[0]] < depth[user[0]] or {user[0], home[0]} <= FEATURES:
                yield f"{'::'.join(user)} imports {'::'.join(home)}, which is not below it"
        for user, module in self.modules.items():
            if user[:1] == ("host",) and (closed := {path[0] for path in module.paths} & CLOSED_TO_HOST):
                yield f"{'::'.join(user)} imports {', '.join(sorted(closed))}"


def problems(root: Path) -> list[str]:
    extension = Crate(root / "src")
    crates = [extension, *map(Crate, sorted(root.glob("crates/*/src")))]
    return [*extension.breaches(), *(circle for crate in crates for circle in crate.circles())]


if __name__ == "__main__":
    sys.exit("\n".join(problems(Path(__file__).resolve().parent.parent)) or 0)
