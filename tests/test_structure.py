"""The rules of docs/architecture.md, read off the source."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "aonn").rglob("*.py")
}


def imports(path):
    """(module, name) of everything from aonn, also inside functions and for type checkers."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("aonn"):
            yield from ((node.module, alias.name) for alias in node.names)


def test_there_is_no_import_circle():
    graph = {
        module: {
            f"{home}.{name}" if f"{home}.{name}" in SOURCES else home
            for home, name in imports(path)
        }
        for module, path in SOURCES.items()
        if module != "aonn"  # It only lists the public names.
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph)


def test_no_private_name_is_used_across_packages():
    paths = [*SOURCES.values(), *(ROOT / "benchmarks").rglob("*.py")]
    own = {"_asdict", "_replace", "_fields", "_exit"}  # Public in the standard library.
    for path in paths:
        assert not [name for _, name in imports(path) if re.match("_[a-z]", name)], path
        package = "".join(other.read_text() for other in path.parent.glob("*.py"))
        for name in set(re.findall(r"(?<!self)(?<=[\w)\]])\.(_[a-z]\w*)", path.read_text())) - own:
            assert re.search(rf"def {name}\b|self\.{name}\b", package), (path, name)


def test_only_shapes_ask_which_shape_they_have():
    classes = "Block|Round|Region|Polygon|Difference|Interval|Rectangle|Cuboid|Disc|Sphere"
    asking = [
        m
        for m, path in SOURCES.items()
        if re.search(rf"isinstance\(.*\b({classes})\b", path.read_text())
    ]
    assert not asking
