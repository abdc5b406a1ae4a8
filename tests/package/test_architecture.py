"""The package against what docs/architecture.rst says of it."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "hamsi_cy"
PAGE = (ROOT / "docs" / "architecture.rst").read_text(encoding="utf-8")
IMPORT = re.compile(r"^\s*from (\.+|hamsi_cy\b\.?)([\w.]*) c?import (.*)", re.MULTILINE)
# Any part may import these.
LEAVES = ["_errors", "_checks", "_history", "_spelling", "_cached", "_version"]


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


def documented_order():
    table = PAGE.split("The parts\n")[1].split("A fit\n")[0]
    return re.findall(r"^``(\w+)``", table, re.MULTILINE)


def test_imports_run_downwards():
    order = ["__main__", *documented_order(), *LEAVES]
    # Only the package's own __init__ and the command use these, so they stand beside the
    # estimators.
    order[order.index("estimators") : 0] = "__init__", "_build_info", "_synthetic"
    for name, targets in module_graph().items():
        for target in targets:
            assert order.index(target[0]) >= order.index(name[0]), (name, target)


def test_no_modules_import_each_other():
    graph = module_graph()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_few_files_know_of_several_processes():
    words = re.compile(r"reducer|shards|\bcomm\b|\bmpi", re.IGNORECASE)
    knowing = {name for name, path in sources() if words.search(path.read_text(encoding="utf-8"))}
    assert len(knowing) <= 40
    assert not [name for name in knowing if re.search("loss|prior|ids|feature", name[-1])]
