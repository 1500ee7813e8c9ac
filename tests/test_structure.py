"""The rules of docs/architecture.md, read off the source."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "aonn").rglob("*.py")
}


# From the bottom up. Each imports only those before it.
LAYERS = """
    errors choices limits provenance runtime.memory storage runtime tables symbolic geometry
    problem.statement problem.sampling problem.optimality problem.checks problem
    parametric solution elements.mesh elements.meshing elements splines neural suite
    handing_over calls solving
    reference loading harness cli __main__
""".split()  # noqa: SIM905
SOLVERS = "parametric", "elements", "splines", "neural", "handing_over", "calls", "solving"
TRUTH = "suite.benchmarks", "suite.scoring_parameters"
MOST_FILES = 20


def imports(path):
    """(module, name) of everything from aonn, also inside functions and for type checkers."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            if node.module.partition(".")[0] == "aonn":
                yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((a.name, "") for a in node.names if a.name.partition(".")[0] == "aonn")


# aonn itself only lists the public names.
GRAPH = {
    module: {f"{home}.{k}" if f"{home}.{k}" in SOURCES else home for home, k in imports(path)}
    for module, path in SOURCES.items()
    if module != "aonn"
}


def within(module, *folders):
    return any(f"{module}.".startswith(f"aonn.{folder}.") for folder in folders)


def reached_from(*folders):
    """All modules that those in the folders import, directly or not."""
    reached, new = set(), {module for module in GRAPH if within(module, *folders)}
    while new:
        reached |= new
        new = {other for module in new for other in GRAPH.get(module, ())} - reached
    return reached


def layer(module):
    return LAYERS.index(max((name for name in LAYERS if within(module, name)), key=len))


def test_every_import_names_a_module_and_there_is_no_circle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) <= SOURCES.keys()


def test_each_layer_imports_only_those_below_it():
    pairs = [(m, other) for m, others in GRAPH.items() for other in others - {"aonn"}]
    assert not [(m, other) for m, other in pairs if layer(other) > layer(m)]
    # The public names reach every layer. The benchmarks are stated with them, as users' are.
    assert not [m for m, others in GRAPH.items() if "aonn" in others and not within(m, "suite")]


def test_no_solver_reaches_a_reference_the_truth_or_the_harness():
    assert not [m for m in reached_from(*SOLVERS) if within(m, "reference", "harness", *TRUTH)]
    for module in (m for m in GRAPH if within(m, *SOLVERS)):
        names = {name for home, name in imports(SOURCES[module]) if within(home, "suite")}
        assert names <= ({"get_problem"} if module == "aonn.solving" else set()), module


def test_the_classical_solvers_reach_nothing_of_the_networks():
    assert not [m for m in reached_from("splines", "elements", "solution") if within(m, "neural")]


def test_the_references_are_independent():
    for path in (ROOT / "reference_solvers").rglob("*.py"):
        assert not re.search(r"^\s*(from|import) (aonn|torch)\b", path.read_text(), re.M), path
    solvers = "splines", "neural", "elements"
    assert not [m for m in reached_from("reference.forms") if within(m, *solvers)]


def test_no_folder_is_crowded():
    tops = "aonn", "reference_solvers", "benchmarks", "tests"
    files = [p for top in tops for p in (ROOT / top).rglob("*") if p.suffix in (".py", ".c")]
    assert not [own for own in Counter(p.parent for p in files).items() if own[1] > MOST_FILES]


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


def test_the_spline_solver_turns_no_failure_into_a_number():
    solver = [path for m, path in SOURCES.items() if within(m, "splines", "parametric")]
    assert solver and not [path for path in solver if "nan_to_num" in path.read_text()]
