"""The package against what docs/architecture.rst says of it."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "hamsi_cy"
PAGE = (ROOT / "docs" / "architecture.rst").read_text(encoding="utf-8")
IMPORT = re.compile(r"^\s*from (\.+|hamsi_cy\b\.?)([\w.]*) c?import (.*)", re.MULTILINE)
# Any part may import these.
LEAVES = {"_cached", "_checks", "_errors", "_history", "_spelling", "_version"}


def sources():
    paths = (path for path in PACKAGE.rglob("*.p*") if path.suffix in (".py", ".pyx", ".pxd"))
    return [(path.relative_to(PACKAGE).with_suffix("").parts, path) for path in paths]


def module_graph():
    """Every import counts, also one inside a function or only for types."""
    graph = {name: set() for name, _ in sources()}
    for name, path in sources():
        for dots, module, names in IMPORT.findall(path.read_text(encoding="utf-8")):
            base = name[: -len(dots)] if dots.startswith(".") else ()
            target = (*base, *filter(None, module.split(".")))
            for member in re.findall(r"\w+", names) or [""]:
                found = (*target, member), target, (*target, "__init__")
                graph[name].add(next(candidate for candidate in found if candidate in graph))
        graph[name].discard(name)
    return graph


def part_graph():
    graph = {}
    for name, targets in module_graph().items():
        graph.setdefault(name[0], set()).update({target[0] for target in targets} - {name[0]})
    return graph


def documented_graph():
    block = PAGE.split("each of these::\n\n")[1].split("\n\n")[0]
    lines = re.sub(r"\n {8,}", " ", block).splitlines()
    return {part: set(rest) for part, *rest in map(str.split, lines)}


def test_the_page_shows_the_true_imports():
    graph = part_graph()
    shown = set(graph) - LEAVES - {"__init__", "__main__"}
    assert documented_graph() == {part: graph[part] - LEAVES for part in shown}
    assert all(graph[leaf] <= LEAVES for leaf in LEAVES)


def test_imports_run_downwards():
    graph = documented_graph()
    order = list(graph)
    for place, part in enumerate(order):
        assert graph[part] <= set(order[place + 1 :]), part


def test_no_modules_import_each_other():
    graph = module_graph()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("pattern", [r"class (\w+Stepper)\(", r"def (write_\w+)\(\s*problem"])
def test_the_page_names_every_stepper_and_start(pattern):
    texts = [path.read_text(encoding="utf-8") for _, path in sources()]
    names = {name for text in texts for name in re.findall(pattern, text)}
    assert len(names) > 3
    assert {name for name in names if f"``{name}``" not in PAGE} == set()
