"""Print the tables of docs/evidence/: `python benchmarks/convergence.py [TABLE ...]`.

All of them take about twenty minutes on one core. "objectives" and "times" need no FEniCS.
"""

import argparse
import csv
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from aonn.elements.single import SingleSolver
from aonn.errors import AonnError
from aonn.harness.scoring.exact import ExactSolution, exact_fields
from aonn.harness.scoring.scores import worst_error
from aonn.harness.scoring.truth import Truth
from aonn.reference import interpreter
from aonn.reference.solutions.distance import ROLES, distances, reference_sample
from aonn.reference.solutions.steady import ReferenceSolution, describe
from aonn.reference.solve import solve_statement
from aonn.reference.stored import TIMED_AT, solve_times, stored_references
from aonn.solution.grid import at_points
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution, get_benchmark

# How many of the least accurate references elements solve too, and to which accuracy.
COMPARED = {"test7": (3, 2e-5), "test8": (3, 5e-5), "test9": (1, 1e-3)}
INDEPENDENT = Path(__file__).resolve().parents[1] / "tests" / "reference"

# Each problem, a parameter, and the published J if there is one.
ON_BOUNDARIES = (
    ("robin", (), ""),
    ("corner", (4.712389,), ""),
    ("corner", (5.4,), ""),
    ("dirichlet", (), "0.1281224"),
    ("convective", (), "0.2104069"),
    ("graetz", (12, 2.5), "0.035934"),
    ("graetz", (20, 3), ""),
    ("drag", (), "19.98"),
    ("materials", (1,), ""),
    ("materials", (10,), ""),
    ("materials", (100,), ""),
)

IN_TIME = (
    ("radiating", ()),
    ("schedule", ()),
    ("semilinear", (3, 4)),
    ("moving", (1e-2,)),
    ("moving", (1e-5,)),
)

Table = Iterator[Iterable[object]]


def records(*jobs: dict) -> list[dict]:
    return interpreter.run(jobs).records


def stored_at(name: str, mu: tuple[float, ...]) -> ReferenceSolution:
    return next(reference for reference in stored_references(name) if reference.mu == mu)


def taylor() -> Table:
    """Orders of the Taylor remainder as the step halves."""
    yield "Problem", "mu", "Orders"
    for name, mu in {**TIMED_AT, "test3": (0.1,)}.items():
        (record,) = records({"problem": name, "mu": mu, "mesh_size": 1 / 16, "task": "taylor"})
        yield name, describe(mu), ", ".join(f"{order:.3f}" for order in record["orders"])


def rates() -> Table:
    """Relative L2 errors against the exact solutions, with their rates."""
    roles, counts = ("control", "state", "adjoint"), (8, 16, 32, 64)
    yield "Problem", "mu", "Mesh", *(role.capitalize() for role in roles)
    for name, mu in (("test1", ()), ("test2", (10,)), ("test3", (0.1,)), ("test3", (10,))):
        job = {"problem": name, "mu": mu, "task": "errors"}
        errors = [r["errors"] for r in records(*({**job, "mesh_size": 1 / n} for n in counts))]
        for n, (old, new) in zip(counts, itertools.pairwise([None, *errors]), strict=True):
            cells = [
                f"{new[role]:.2e}" + (f" ({math.log2(old[role] / new[role]):.2f})" if old else "")
                for role in roles
            ]
            yield name, describe(mu), f"{n} x {n}", *cells


def iterations() -> Table:
    """L-BFGS-B on Test 1 as the mesh is refined."""
    yield "Mesh", "Control values", "Iterations", "Projected gradient", "Control error"
    for n in (32, 64, 128, 256):
        (r,) = records({"problem": "test1", "mu": (), "mesh_size": 1 / n, "task": "errors"})
        figures = f"{r['stationarity']:.1e}", f"{r['errors']['control']:.1e}"
        yield f"{n} x {n}", f"{6 * r['cells']:,}", r["iterations"], *figures


def accuracy() -> Table:
    """The stored controls against a mesh twice as fine. Errors are absolute below norm 1."""
    yield "Problem", "mu", "Cells", "Control norm", "Error", "Estimate", "Estimate / error"
    for name in ("test4", "test5"):
        for stored in stored_references(name):
            record = stored.record
            if record["control_norm"] == 0:
                continue
            result = interpreter.run([{"problem": name, "mu": stored.mu, "coarsening": 0.5}])
            finer = ReferenceSolution(stored.problem, stored.mu, *result.arrays, *result.records)
            error = distances(stored, finer)[0]["control"]
            estimate, scale = record["error_estimate"]["control"], max(record["control_norm"], 1)
            yield (
                *(name, describe(stored.mu), f"{record['cells']:,}"),
                *(f"{record['control_norm']:.3f}", f"{error / scale:.1e}"),
                *(f"{estimate / scale:.1e}", f"{estimate / error:.1f}"),
            )


def sampled() -> Table:
    """Tests 7 to 9: the controls' relative errors by their own estimate, and against elements."""
    yield "Problem", "Cells, at most", "Largest estimate", "Compared", "Largest difference"
    for name, (count, accuracy) in COMPARED.items():
        truth = Truth(get_benchmark(name), Path())
        records = [reference.record for reference in truth.references]
        estimates = [own["error_estimate"]["control"] / own["control_norm"] for own in records]
        solver, worst = SingleSolver(truth.benchmark.problem), np.argsort(estimates)[-count:]
        cases = [truth.cases[k] for k in worst]
        gap = worst_error(lambda x, mu, s=solver, a=accuracy: s.solve(mu, a).evaluate(x), cases)
        cells = max(own["cells"] for own in records)
        yield name, f"{cells:,}", f"{max(estimates):.1e}", f"{count} at {accuracy:g}", f"{gap:.1e}"


def objectives() -> Table:
    """The stored objectives against an independent solver's, and against the published ones."""
    yield "Problem", "mu", "J", "Independent J", "Published J", "Half u^2", "Published half u^2"
    for name in ("test4", "test5"):
        stored = {reference.mu: reference.record for reference in stored_references(name)}
        lines = (INDEPENDENT / f"independent_{name}.csv").read_text().splitlines()
        for row in csv.DictReader(line for line in lines if not line.startswith("#")):
            mu = tuple(float(value) for key, value in row.items() if key.startswith("mu"))
            record = stored[mu]
            yield (
                *(name, describe(mu), f"{record['objective']:.7f}", row["J"]),
                *(row.get("authors_J", ""), f"{record['half_control_squared']:.4f}"),
                row.get("authors_half_u_squared", ""),
            )


def statements() -> Table:
    """The solve built from aonn's statement against the UFL file's, as relative differences."""
    yield "Problem", "mu", "Control", "State", "Objective", "Within the estimates"
    cases = ("test4", (0.3, 2.5)), ("test4", (0.42, 1.45)), ("test5", (0.016,)), ("test5", (0.095,))
    for name, mu in cases:
        stored = stored_at(name, mu)
        stated = solve_statement(stored.problem, mu)
        gaps, sizes = distances(stated, stored)
        bound = sum(solution.record["error_estimate"]["control"] for solution in (stated, stored))
        relative = (f"{gaps[k] / sizes[k]:.1e}" for k in ("control", "state", "objective"))
        yield name, describe(mu), *relative, "yes" if gaps["control"] <= bound else "no"


def boundaries() -> Table:
    """The suite of boundaries on the default mesh. Errors are the control's, relative in L2."""
    yield "Problem", "mu", "Cells", "J", "Known J", "Estimate", "Error", "Seconds"
    for name, mu, known in ON_BOUNDARIES:
        problem, exact, error = get_problem(name), exact_solution(name), ""
        solution = solve_statement(problem, mu)
        record = solution.record
        if exact is not None:
            known = f"{ExactSolution(problem, get_benchmark(name).truth).objective(mu):.7g}"
            x, weights = solution.boundary_rules()["u"]
            gap = solution.evaluate(x).control - exact_fields(problem, exact, x, mu).control
            error = f"{math.sqrt(weights @ gap**2) / record['control_norm']:.1e}"
        estimate = record["error_estimate"]["control"] / record["control_norm"]
        cost = f"{record['cells']:,}", f"{record['objective']:.7g}", known
        yield name, describe(mu), *cost, f"{estimate:.1e}", error, f"{record['cpu_seconds']:.0f}"


def exact_errors(solution: ReferenceSolution) -> dict[str, float]:
    """Relative L2 errors of a benchmark in time that has a closed form."""
    problem, sample = solution.problem, reference_sample(solution)
    found = at_points(solution, sample.x, solution.mu)
    wanted = exact_fields(problem, exact_solution(problem.name), sample.x, solution.mu)
    errors = {}
    for role, norm in solution.record["norms"].items():
        weights = sample.control_weights[:, 0] if role == "control" else sample.weights
        squares = (getattr(found, role) - getattr(wanted, role))[weights > 0] ** 2
        errors[role] = math.sqrt(weights[weights > 0] @ squares) / norm
    return errors


def steps() -> Table:
    """`radiating` on even steps: relative L2 errors and rates, and the control's estimate."""
    yield "Steps", *(role.capitalize() for role in ROLES), "Estimate / error"
    old = None
    for count in (12, 24, 48, 96):
        # Any solve has this accuracy, so the first steps are not regraded.
        solution = solve_statement(get_problem("radiating"), None, 0.02, count, accuracy=1)
        new, record = exact_errors(solution), solution.record
        cells = [
            f"{new[role]:.2e}" + (f" ({math.log2(old[role] / new[role]):.2f})" if old else "")
            for role in ROLES
        ]
        ratio = record["error_estimate"]["control"] / record["control_norm"] / new["control"]
        yield count, *cells, f"{ratio:.1f}"
        old = new


def in_time() -> Table:
    """The suite in time by default: relative L2 estimates, with any true error in brackets."""
    yield "Problem", "mu", "Cells", "Steps", "J", *(role.capitalize() for role in ROLES), "Seconds"
    for name, mu in IN_TIME:
        solution = solve_statement(get_problem(name), mu)
        r, errors = solution.record, exact_solution(name) and exact_errors(solution)
        cells = [
            f"{r['error_estimate'][role] / r['norms'][role]:.1e}"
            + (f" ({errors[role]:.1e})" if errors else "")
            for role in ROLES
        ]
        sizes = f"{r['cells']:,}", r["time_steps"], f"{r['objective']:.7g}"
        yield name, describe(mu), *sizes, *cells, f"{r['cpu_seconds']:.0f}"


def target() -> Table:
    """Test 3: the relative projected gradient at the paper's control, on a 24 x 24 mesh."""
    yield "mu", "Corrected target", "Printed target"
    for mu in (0.1, 1, 10):
        job = {"problem": "test3", "mu": (mu,), "mesh_size": 1 / 24, "task": "stationarity"}
        both = records(job, {**job, "options": {"as_printed": True}})
        yield mu, *(f"{record['stationarity']:.1e}" for record in both)


def update() -> Table:
    """Test 5: the paper's update with exact solves, on a mesh of size 0.08."""
    yield "mu", "Distance from the optimum", "Area where u = 0", "The same at the optimum"
    for mu in (0.004, 0.016, 0.064):
        (r,) = records(
            {"problem": "test5", "mu": (mu,), "mesh_size": 0.08, "task": "printed_update"}
        )
        yield mu, *(f"{r[key]:.1%}" for key in ("error", "zero_share", "optimal_zero_share"))
    largest = abs(stored_at("test5", (0.128,)).node_values().adjoint).max()
    print(f"\nThe largest |p| at u = 0, beyond which the control vanishes: {largest:.4f}")


def times() -> Table:
    """The stored times of one solve on the default mesh."""
    yield "Problem", "mu", "Mesh size", "Cells", "Iterations", "Seconds", "Machine"
    for name in TIMED_AT:
        r = solve_times(name)
        machine = r["machine"]["cpu"] + (", contended" if r["machine"]["contended"] else "")
        figures = f"{r['mesh_size']:.3g}", f"{r['cells']:,}", r["iterations"], f"{r['seconds']:.1f}"
        yield name, describe(r["mu"]), *figures, machine


def main() -> None:
    makers: tuple[Callable[[], Table], ...]
    makers = taylor, rates, iterations, accuracy, sampled, objectives, statements, boundaries
    makers += steps, in_time, target, update, times
    tables = {maker.__name__: maker for maker in makers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    chosen = parser.parse_args().tables or list(tables)
    if unknown := [name for name in chosen if name not in tables]:
        parser.error(f"unknown table {unknown[0]}; choose from {', '.join(tables)}")
    for name in chosen:
        print(f"\n{name}: {tables[name].__doc__}\n")
        try:
            for index, row in enumerate(map(list, tables[name]())):
                print("|", " | ".join(map(str, row)), "|", flush=True)
                if index == 0:
                    print("|" + " --- |" * len(row))
        except AonnError as error:
            parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
