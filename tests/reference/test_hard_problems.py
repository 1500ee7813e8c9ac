"""References for problems on which descent alone, or a uniform mesh, fails.

Every coefficient is a parameter, so that all the problems of one dimension share compiled forms.
"""

import subprocess
import textwrap

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_bvp

import aonn
from aonn import laplace
from aonn.reference import interpreter
from aonn.reference.solve import solve_statement
from aonn.solution.base import Solution

pytestmark = pytest.mark.fenics

LINE = aonn.Interval(0, 1)
NEWTON = "semismooth Newton"
DEFAULTS = {"nu": 1, "drift": 0, "inertia": 0, "k2": 0, "gain": 1, "level": 1, "wave": 0, "cost": 1}


def solve(domain, alpha, bound=None, boundary=0, mesh_size=None, **given):
    values = DEFAULTS | given
    nu, drift, inertia, k2, gain, level, wave, cost = (
        aonn.Parameter(name, value, 1.001 * value or 1e-30) for name, value in values.items()
    )
    x = domain.x[0]
    y, u = aonn.State("y", domain, boundary=boundary), aonn.Control("u", domain)
    equation = -nu * laplace(y) + (drift + inertia * y) * y.diff(x) - k2 * y - gain * u
    tracking = (y - level + wave * sympy.sin(sympy.pi * x)) ** 2 / 2
    admissible = aonn.Box(bound and -bound, bound)
    problem = aonn.Problem(domain, [equation], cost * (tracking + alpha * u**2 / 2), admissible)
    return solve_statement(problem, values, mesh_size)


def exact_control(x, alpha, k2=0):
    """On the unit interval, w = y + i sqrt(alpha) u solves w'' = m^2 w - i / sqrt(alpha)."""
    source = 1j / np.sqrt(alpha)
    m = np.sqrt(source - k2)
    return (source / m**2 * (1 - np.cosh(m * (x - 0.5)) / np.cosh(m / 2))).imag / np.sqrt(alpha)


def estimate(solution):
    return solution.record["error_estimate"]["control"] / solution.record["control_norm"]


def error(solution, control):
    x, weights = solution.quadrature()
    exact = control(x[:, 0])
    return np.sqrt(weights @ (solution.evaluate(x).control - exact) ** 2 / (weights @ exact**2))


@pytest.mark.slow
def test_a_cheap_control_is_finished_by_newton_and_confirmed_by_dolfin_adjoint():
    solution = solve(LINE, 1e-8)
    assert error(solution, lambda x: exact_control(x, 1e-8)) < estimate(solution) < 2e-4
    assert solution.record["optimiser"] == NEWTON
    assert solution.record["projected_gradient"] < 1e-6


def test_a_singular_state_equation_has_an_optimum_that_no_gradient_confirms():
    solution = solve(LINE, 1e-3, k2=np.pi**2)
    assert error(solution, lambda x: exact_control(x, 1e-3, np.pi**2)) < estimate(solution) < 2e-4
    assert solution.record["projected_gradient"] is None


def test_burgers_equation_agrees_with_collocation_on_its_optimality_system():
    nu, alpha = 0.02, 0.005

    def system(x, values):
        y, slope, p, p_slope = values
        u, misfit = np.clip(-p / alpha, -1.2, 1.2), y + np.sin(np.pi * x)
        return [slope, (y * slope - u) / nu, p_slope, -(y * p_slope + misfit) / nu]

    x = np.linspace(-1, 1, 200)
    start = [-np.sin(np.pi * x), -np.pi * np.cos(np.pi * x), 0 * x, 0 * x]
    other = solve_bvp(system, lambda a, b: [*a[::2], *b[::2]], x, start, tol=1e-6, max_nodes=10**5)
    solution = solve(aonn.Interval(-1, 1), alpha, 1.2, nu=nu, inertia=1, level=0, wave=1)
    assert error(solution, lambda x: np.clip(-other.sol(x)[2] / alpha, -1.2, 1.2)) < 2e-4


def test_a_layer_far_thinner_than_the_first_cells_is_resolved():
    """As nu vanishes, y' = u with y(0) = 0 and a free end, so u is a hyperbolic sine + O(nu)."""
    solution = solve(LINE, 0.01, nu=1e-4, drift=1)
    assert estimate(solution) < 2e-4
    x = np.linspace(0.01, 0.99, 50)
    limit = 10 * np.sinh(10 * (1 - x)) / np.cosh(10)
    assert solution.evaluate(x[:, None]).control == pytest.approx(limit, abs=3e-2)
    assert np.diff(np.sort(solution.mesh.vertices[:, 0])).min() < 1e-4


def test_units_change_nothing_for_a_control_that_nearly_jumps_between_its_bounds():
    plain = solve(LINE, 1e-7, 20)
    length, state, control, equation = 1e-8, 1e6, 1e-13, 1e9
    scaled = solve(
        aonn.Interval(0, length),
        1e-7 * (state / control) ** 2,
        20 * control,
        nu=equation * length**2 / state,
        gain=equation / control,
        level=state,
        cost=1e-30,
    )
    x = np.linspace(0, 1, 500)[:, None]
    expected = plain.evaluate(x).control
    assert (expected.min(), expected.max()) == (-20, 20)
    assert scaled.evaluate(length * x).control / control == pytest.approx(expected, abs=0.02)
    assert max(estimate(plain), estimate(scaled)) < 2e-4
    assert aonn.verify(scaled).control.relative is not None


def test_a_control_that_is_only_rounding_is_neither_refined_for_nor_given_a_relative_error():
    solution = solve(LINE, 1, boundary=293.15, level=293.15)
    assert solution.record["cells"] == 256
    result = aonn.verify(solution)
    assert result.control.relative is None
    assert result.state.relative is not None


@pytest.mark.slow
def test_a_long_strip_gets_long_cells_and_short_ones_at_its_ends():
    solution = solve(aonn.Rectangle((0, 0), (200, 1)), 0.01)
    assert estimate(solution) < 2e-4
    assert solution.record["cells"] < 30_000
    across = np.linspace(0, 1, 30)
    middle = solution.evaluate(np.column_stack([np.full(30, 77.0), across])).control
    assert middle == pytest.approx(exact_control(across, 0.01), abs=1e-3)


def test_a_tiny_disc_is_graded_towards_its_edge_with_the_cells_that_were_asked_for():
    radius = 1e-8
    solution = solve(aonn.Disc((0, 0), radius), 1e-5, nu=radius**2, mesh_size=radius / 8)
    assert 400 < solution.record["cells"] < 900
    assert solution.mesh.quadrature()[1].sum() == pytest.approx(np.pi * radius**2, rel=1e-4, abs=0)
    outer_ring = np.linalg.norm(solution.mesh.vertices, axis=1) > 0.8 * radius
    assert outer_ring.mean() > 0.55  # It has 36% of the area.


def test_verify_takes_the_parameter_from_any_solution_that_holds_only_one():
    reference = solve(LINE, 0.01)

    class Doubled(Solution):
        problem, record, mu = reference.problem, {}, reference.mu

        def _values(self, x, mu):
            return {name: 2 * values for name, values in reference._values(x, mu).items()}

        def _archive(self):
            raise NotImplementedError

        def objective(self, mu=None):
            return 0.0

    assert aonn.verify(Doubled()).control.relative == pytest.approx(1)
    with pytest.raises(aonn.AonnError, match=r"holds at .* only"):
        aonn.verify(Doubled(), DEFAULTS | {"nu": 1.0005})


def in_fenics(script, directory):
    """The output of a script that has `problem`: Test 1 on a coarse mesh."""
    preamble = f"""
        import runpy
        runpy.run_path({str(interpreter.SOLVERS / "__main__.py")!r})["load_package"]()
        from dataclasses import replace
        import numpy as np
        from reference_solvers.forms import discrete, quadrature
        from reference_solvers.optimisation import minimise, optimisers, reduced
        from reference_solvers.problems import test1
        points, stopping = quadrature.Quadrature(test1.mesh([], 1 / 8)), optimisers.Stopping()
        model = test1.model([], points)
        problem = discrete.DiscreteProblem(model.forms(points), points)
    """
    python, code = interpreter.find_python(), textwrap.dedent(preamble) + textwrap.dedent(script)
    environment = interpreter._environment(python)
    done = subprocess.run(
        [python, "-c", code], cwd=directory, env=environment, capture_output=True, text=True
    )
    return done.stdout + done.stderr


def test_dolfin_adjoint_rejects_a_wrong_answer_of_newtons_method(tmp_path):
    script = """
        good = minimise.minimise(problem, stopping)
        wrong = replace(good.iterate, control=0.999 * good.iterate.control)
        claim = discrete.Optimum(wrong, 1, minimise.NEWTON, 0.0, {"control": 0.0})
        minimise.confirm(problem, claim, stopping)
    """
    assert "dolfin-adjoint does not confirm" in in_fenics(script, tmp_path)


def test_descent_gives_up_early_where_it_is_hopeless(tmp_path):
    script = """
        model = replace(model, alpha=1e-10, lower=-np.inf, upper=np.inf)
        cost = reduced.ReducedCost(discrete.DiscreteProblem(model.forms(points), points))
        descent = optimisers.descend(cost, stopping)
        print("gave up early:", descent.stationarity > 1e-6 and descent.iterations < 20)
    """
    assert "gave up early: True" in in_fenics(script, tmp_path)


def test_the_slope_of_the_recovered_control_is_its_derivative(tmp_path):
    script = """
        at, step = np.random.default_rng(0).normal(size=(2, 2 * len(points.weights)))
        for admissible in ({"radius": 0.2}, {"lower": -0.1, "upper": 0.2}):
            own = replace(model, control_shape=(2,), alpha=[1, 2], sparsity=0.3, **admissible)
            vector = discrete.DiscreteProblem(own.forms(points), points)
            change = (vector.recover(at + 1e-7 * step, 3) - vector.recover(at, 3)) / 1e-7
            slope = vector.along(vector.recovery_slope(at, 3), step)
            print("agrees:", np.allclose(change, slope, atol=1e-5))
    """
    assert in_fenics(script, tmp_path).count("agrees: True") == 2
