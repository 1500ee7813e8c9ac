"""The examples on default settings, against finite elements."""

from pathlib import Path

import aonn
from aonn.suite import find_problem

EXAMPLES = Path(__file__).parents[2] / "examples"
CHECKED_AT = {
    "poisson": [(0.01, 0.01), (0.01, 1), (1, 0.01), (1, 1), (0.1, 0.4)],
    "convection": [(1,), (7,), (20,)],
    "semilinear_3d": [(0,), (20,)],
}


def examples() -> None:
    """The examples' errors on default settings, by `aonn verify`. Needs FEniCS."""
    for name, parameters in CHECKED_AT.items():
        solution = aonn.solve(find_problem(str(EXAMPLES / f"{name}.py")), progress=False)
        print(f"{name}: {solution.status} in {solution.record['seconds']:.0f} s")
        for mu in parameters:
            control = aonn.verify(solution, mu).control
            own = control.estimate / control.size
            print(f"  {mu}: {control.relative:.1e} (the reference's own: {own:.0e})", flush=True)
