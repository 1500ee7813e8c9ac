"""The paper's 100 x 100 sweep of Test 4: one training against a finite element solve for each."""

import time

import numpy as np

import aonn
from aonn.harness.scoring.truth import SMALL_CONTROL
from aonn.reference.distance import distances
from aonn.reference.solve import solve_reference
from aonn.reference.stored import stored_references
from aonn.solution.integrals import integrals

_MESH_SIZES = (0.085, 0.07, 0.06, 0.05, 0.042, 0.035, 0.03)
_ORDER = 12


def _error(solution: aonn.Solution, reference: aonn.Solution) -> tuple[float, float]:
    """The control's error by the rule for small controls, and in absolute terms."""
    gaps, sizes = distances(solution, reference)
    return gaps["control"] / max(sizes["control"], SMALL_CONTROL), gaps["control"]


def sweep() -> None:
    """Training and the 100 x 100 sweep of Test 4, against dolfin-adjoint. Needs FEniCS.

    The finite element sample is every other stored parameter off the paper's grid. Its
    times leave out starting FEniCS and compiling forms, and it has one thread where AONN has all.
    """
    began = time.perf_counter()
    solution = aonn.solve("test4", progress=False, control_epochs=0)
    trained, problem = time.perf_counter(), solution.problem
    axes = [np.linspace(p.low, p.high, 100) for p in problem.parameters]
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    integrands = [problem.cost, problem.control.symbols[0] ** 2]
    integrals(solution.model, integrands, grid, _ORDER)
    ours = time.perf_counter() - began
    print(f"AONN: {trained - began:.0f} s of training, {ours:.0f} s with the sweep")

    references = stored_references("test4")
    errors, absolute = np.array([_error(solution, reference) for reference in references]).T
    bounds = np.array([solution.error_estimate(reference.mu).error for reference in references])
    ratios = bounds[absolute > 0] / absolute[absolute > 0]
    print(
        f"worst error {errors.max():.1e}; the error bound is "
        f"{ratios.min():.0f} to {ratios.max():.0f} "
        f"times the true error, with a median of {np.median(ratios):.0f}",
        flush=True,
    )

    swept = integrals(solution.model, integrands, np.array([r.mu for r in references]), _ORDER)
    records = [reference.record for reference in references]
    costs, norms = np.array([(r["objective"], r["control_norm"]) for r in records]).T
    print(
        f"the sweep's worst error of J is {max(abs(swept[:, 0] / costs - 1)):.1e}, and of the norm "
        f"{max(abs(np.sqrt(swept[:, 1]) - norms) / norms.clip(min=SMALL_CONTROL)):.1e}"
    )

    sample = references[16::2]
    for size in _MESH_SIZES:
        solves = [solve_reference("test4", reference.mu, size) for reference in sample]
        worst = max(_error(*pair)[0] for pair in zip(solves, sample, strict=True))
        each = np.mean([solve.record["seconds"] for solve in solves])
        print(
            f"mesh size {size}: worst error {worst:.1e}, {each:.2f} s a solve; extrapolated to "
            f"{len(grid):,} solves, {each * len(grid) / ours:.0f} times AONN's time",
            flush=True,
        )
        if worst <= errors.max():
            break
