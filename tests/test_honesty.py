"""The benchmark of random problems: its independent solver, its judge, and a few of its seeds."""

import ast
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_bvp
from scipy.optimize import brentq

from benchmarks.honesty import answer, report, runner
from benchmarks.honesty.__main__ import main
from benchmarks.honesty.answer import AIM, answer_at
from benchmarks.honesty.case import Case, End, Feature, Smooth
from benchmarks.honesty.equation import SPACE_DEGREE, TIME_DEGREE, Grid
from benchmarks.honesty.generator import draw
from benchmarks.honesty.judge import compare, parameters_to_check, verdict
from benchmarks.honesty.optimum import control_rule, optimum_on
from benchmarks.honesty.outcome import Outcome
from benchmarks.honesty.statement import problem_of
from benchmarks.honesty.trial import trial
from tests.failing_trial import crash_or_hang

CHEAP_SEEDS = [2, 3, 5, 9, 14, 25]

PRICE = 0.01
DIRICHLET, NEUMANN = End("dirichlet"), End("neumann")
SINE = Smooth(0, wave=1)


def case_with(data=None, left=DIRICHLET, right=DIRICHLET, **changes):
    """By default -y'' = u on (0, 1), with y = 0 at the ends and the target sin(pi x)."""
    levels = {"diffusion": 1, "reaction": 0, "source": 0, "left": 0, "right": 0, "weight": 1}
    plain = {name: Smooth(level) for name, level in levels.items()}
    data = plain | {"target": SINE, "price": Smooth(PRICE)} | (data or {})
    ends = {"left": left, "right": right}
    return replace(Case(0, 1e-3, (0, 1), None, {}, ends, "distributed", 0, data, ()), **changes)


def sine_control(x, t):
    return np.pi**2 * np.sin(np.pi * x) / (1 + PRICE * np.pi**4)


def error_at(case, density, exact):
    optimum = optimum_on(Grid(case, {}, density))
    x, t, weights = control_rule(optimum.grid)
    error = optimum.control(x, t) - exact(x, t[:, None])
    return np.sqrt(np.sum(weights * error**2)), optimum.grid


def assert_answer_is(case, exact):
    """The answer meets its aim, and its own figure for its error is no understatement."""
    found = answer_at(case, {})
    assert found.unique
    assert found.error <= AIM * found.norm
    assert found.distance(exact(found.x, found.t[:, None])) <= found.error + 1e-6 * found.norm
    return found


def test_the_independent_solver_imports_only_numpy_and_scipy():
    own = {"answer", "case", "elements", "equation", "generator", "meshes", "optimum"}
    for name in own:
        tree = ast.parse(Path(answer.__file__).with_name(f"{name}.py").read_text())
        nodes = list(ast.walk(tree))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        modules += [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
        for module in modules:
            outside = module.split(".")[0] in {"numpy", "scipy", *sys.stdlib_module_names}
            assert outside or module.removeprefix("benchmarks.honesty.") in own, (name, module)


def test_the_rate_in_space():
    (coarse, few), (fine, many) = (error_at(case_with(), d, sine_control) for d in (0.09, 0.18))
    rate = np.log(coarse / fine) / np.log(many.space.cells / few.space.cells)
    assert rate == pytest.approx(SPACE_DEGREE + 1, abs=0.2)


def insulated_rod(**changes):
    data = {"target": Smooth(1), "initial": Smooth(0)}
    return case_with(data, NEUMANN, NEUMANN, duration=1.0, **changes)


def rod_control(x, t):
    """dy/dt = u from y = 0, with the target 1."""
    return 10 * np.sinh(10 * (1 - t)) / np.cosh(10) + 0 * x


def test_the_rate_in_time():
    (coarse, few), (fine, many) = (error_at(insulated_rod(), d, rod_control) for d in (0.4, 0.8))
    rate = np.log(coarse / fine) / np.log(many.time.cells / few.time.cells)
    assert rate == pytest.approx(TIME_DEGREE + 1, abs=0.4)


def test_the_objective():
    share = PRICE * np.pi**4
    assert answer_at(case_with(), {}).objective == pytest.approx(share / (1 + share) / 4)
    assert answer_at(insulated_rod(), {}).objective == pytest.approx(np.tanh(10) / 20)


def test_a_narrow_peak_in_the_initial_data():
    """The mean of the control over the rod depends only on the mean of the initial data."""
    peak = Feature("initial", "peak", "x", 0.6, 3e-4, 1e3)
    found = answer_at(insulated_rod(features=(peak,)), {})
    mean = np.average(found.control, axis=1, weights=found.weights[0])
    assert mean == pytest.approx((1 - 0.3 * np.sqrt(np.pi)) * rod_control(0, found.t), abs=1e-4)


def test_a_narrow_peak_in_the_final_target():
    width = 3e-3
    data = {"initial": Smooth(0), "final_target": SINE, "final_weight": Smooth(1)}
    peak = Feature("final_target", "peak", "x", 0.6, width, 0.3 / width)
    case = case_with(data | {"weight": Smooth(1e-12)}, duration=1.0, features=(peak,))

    def series(x, t):
        k = np.pi * np.arange(1, 1000)
        target = 0.6 * np.sqrt(np.pi) * np.sin(0.6 * k) * np.exp(-((k * width) ** 2) / 4)
        target[0] += 1
        final = target / (PRICE + (1 - np.exp(-2 * k**2)) / (2 * k**2))
        return (final * np.exp(-(k**2) * (1 - t))) @ np.sin(np.outer(k, x))

    assert_answer_is(case, series)


def test_a_window_in_time():
    """A pulse of heat in the rod, against the Green's function of y'' = 100 (y - 1) + f'."""
    start, stop, height = 0.4, 0.401, 500
    pulse = Feature("source", "window", "t", (start + stop) / 2, stop - start, height)

    def exact(x, t):
        within = np.clip(t, start, stop)
        before = np.sinh(10 * (1 - t)) * (np.sinh(10 * within) - np.sinh(10 * start))
        after = np.cosh(10 * t) * (np.cosh(10 * (1 - within)) - np.cosh(10 * (1 - stop)))
        return rod_control(x, t) - height * (before + after) / np.cosh(10)

    assert_answer_is(insulated_rod(features=(pulse,)), exact)


def test_a_boundary_control_behind_a_thin_insulating_layer():
    """With the flux u at the right end, y is u times the resistance from the left end."""
    layer = Feature("diffusion", "window", "x", 0.5, 1e-3, -0.999, relative=True)
    data = {"target": Smooth(1)}
    case = case_with(data, right=NEUMANN, control="right", features=(layer,))
    x = np.linspace(0, 1, 200_001)
    resistance = x + 999 * np.clip(x - 0.4995, 0, 1e-3)
    mean, square = np.mean([resistance[:-1], resistance[1:]]), np.mean(resistance**2)
    found = answer_at(case, {})
    assert found.control.item() == pytest.approx(mean / (square + PRICE), rel=1e-5)


def test_an_active_bound():
    """The control is at its bound on the middle of the interval, and free within `a` of an end."""
    bound, k = 4.0, (4 * PRICE) ** -0.25
    roots = k * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])

    def free(a):
        """PRICE u'''' + u = pi^2 sin(pi x) there, with u = u'' = 0 at 0, and u = bound at `a`."""
        size, rest, wave = sine_control(0.5, 0), 0.5 - a, np.pi * a

        def derivative(order):
            particular = size * np.pi**order * np.sin(wave + order * np.pi / 2)
            return roots**order * np.exp(roots * a), particular

        # PRICE u'' = y - target, and y' = bound * rest at `a`.
        slope = (bound * rest - np.pi * np.cos(wave)) / PRICE
        rows = [roots**0, roots**2, derivative(0)[0], derivative(3)[0]]
        values = [0, 0, bound - derivative(0)[1], slope - derivative(3)[1]]
        factors = np.linalg.solve(rows, values)
        first, second = ((derivative(n)[0] @ factors).real + derivative(n)[1] for n in (1, 2))
        state = PRICE * second + np.sin(wave)
        # By symmetry the adjoint's slope vanishes in the middle.
        misfit = state * rest + bound * rest**3 / 3 - np.cos(wave) / np.pi
        return factors, PRICE * first + misfit

    a = brentq(lambda a: free(a)[1], 0.1, 0.45)

    def exact(x, t):
        near = np.minimum(x, 1 - x)
        inside = (np.exp(np.outer(near, roots)) @ free(a)[0]).real + sine_control(near, t)
        return np.where(near < a, inside, bound)

    assert_answer_is(case_with({"upper": Smooth(bound)}), exact)


def test_a_nonlinear_problem_with_a_robin_end_against_collocation():
    data = {"diffusion": Smooth(2, 1), "reaction": Smooth(3), "left": Smooth(0.5)}
    data |= {"right": Smooth(-1), "source": Smooth(1)}
    case = case_with(data, right=End("robin", 4), interval=(-1, 1), nonlinearity=0.5)

    def system(x, fields):
        y, flux, p, adjoint_flux = fields
        diffusion, root = 2.5 + x / 2, np.sqrt(1 + y**2)
        balance = 3 * y + 0.5 * y * root - 1 + p / PRICE
        adjoint = (3 + 0.5 * (root + y**2 / root)) * p - y + np.cos(np.pi * x / 2)
        return np.array([flux / diffusion, balance, adjoint_flux / diffusion, adjoint])

    def ends(left, right):
        return [left[0] - 0.5, left[2], right[1] + 4 * right[0] + 1, right[3] + 4 * right[2]]

    collocation = solve_bvp(system, ends, np.linspace(-1, 1, 50), np.zeros((4, 50)), tol=1e-8)
    assert_answer_is(case, lambda x, t: -collocation.sol(x)[2] / PRICE)


def test_a_minimum_that_may_not_be_the_only_one_is_not_vouched_for():
    case = case_with({"target": Smooth(0, wave=20)}, nonlinearity=2.0)
    assert not answer_at(case, {}).unique


def window_case():
    """The target doubles on a thousandth of the parameter's range."""
    window = Feature("target", "window", "m1", 0.55, 1e-3, 1, relative=True)
    return case_with(parameters={"m1": (0, 1)}, features=(window,))


def judged(case, control, status="converged", **changes):
    """The verdict on a solution whose control is this function of x and the parameter."""
    solution = SimpleNamespace(
        evaluate=lambda x, mu: SimpleNamespace(control=control(x[:, 0], mu["m1"])),
        objective=lambda mu: 1.0,
    )
    answers = [replace(answer_at(case, mu), **changes) for mu in parameters_to_check(case)]
    return verdict(status, case.accuracy, compare(case, solution, answers))


def window_control(x, m):
    return (2 if abs(m - 0.55) < 5e-4 else 1) * sine_control(x, 0)


@pytest.mark.parametrize(
    ("control", "expected"),
    [
        (window_control, "right"),
        (lambda x, m: 1.0029 * window_control(x, m), "right"),
        (lambda x, m: 1.0031 * window_control(x, m), "wrong"),
        (lambda x, m: sine_control(x, 0), "wrong"),
        (lambda x, m: window_control(x, m - 1e-4), "wrong"),
        (lambda x, m: window_control(x, m) * (np.nan if m == 1 else 1), "wrong"),
    ],
    ids=["exact", "within", "beyond", "no window", "shifted window", "NaN at one end"],
)
def test_the_judge_catches_a_wrong_answer(control, expected):
    assert judged(window_case(), control) == expected


def test_only_a_converged_run_with_a_good_answer_passes():
    case = window_case()
    assert judged(case, window_control, "stalled") == "stalled"
    assert judged(case, window_control, unique=False) == "unjudged"
    assert judged(case, window_control, error=0.01) == "unjudged"
    assert judged(case, lambda x, m: 0 * x, error=0.01) == "wrong"


def test_a_vanishing_control_is_judged_against_a_tenth_of_the_largest():
    case = case_with({"target": replace(SINE, times="m1")}, parameters={"m1": (0, 1)})
    assert judged(case, lambda x, m: (m + 2.9e-4) * sine_control(x, 0)) == "right"
    assert judged(case, lambda x, m: (m + 3.1e-4) * sine_control(x, 0)) == "wrong"


@pytest.mark.parametrize(
    ("others", "holds"),
    [(["stalled"] * 2, True), (["crashed"] * 3, False), (["wrong"], False), (["unjudged"], False)],
)
def test_when_the_check_holds(others, holds):
    outcomes = [Outcome(0, None, "", word, 0) for word in ["right"] * 8 + others]
    assert (not report.failures(outcomes)) == holds


def test_the_runner_survives_failures_and_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(runner, "trial_of", crash_or_hang)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    words = ["--count", "2", "--timeout", "2", "--jobs", "2", "--out", str(tmp_path)]
    assert main(words) == 1
    printed = capsys.readouterr().out
    assert "broken]" in printed and "crashed: 0\ntimed out: 1\n" in printed

    for path in tmp_path.iterdir():
        replace(Outcome.load(path), verdict="right").save(path)
    assert main(words) == 0
    with pytest.raises(SystemExit):
        main([*words, "--method", "coupled"])
    assert "choose another --out" in capsys.readouterr().err


def test_the_seeds_cover_every_kind_of_feature():
    cases = [draw(seed) for seed in range(300)]
    features = [feature for case in cases for feature in case.features]
    places = {(feature.datum, feature.direction) for feature in features}
    inside = ["source", "target", "weight", "price", "lower", "upper", "diffusion", "reaction"]
    for direction, others in {
        "space": ["initial", "final_target"],
        "time": ["left", "right"],
        "parameter": ["initial", "final_target", "left", "right"],
    }.items():
        assert {(datum, direction) for datum in inside + others} <= places
    assert {feature.shape for feature in features} == {"peak", "pit", "window", "front"}
    assert 60 <= sum(case.duration is not None for case in cases) <= 100
    assert cases[7] == draw(7)


@pytest.mark.filterwarnings("ignore:the initial and the Dirichlet data")
def test_the_first_statements_are_accepted():
    for case in map(draw, range(40)):
        assert [parameter.name for parameter in problem_of(case).parameters] == [*case.parameters]


@pytest.mark.parametrize("seed", CHEAP_SEEDS)
def test_a_seed_converges_to_the_right_answer(seed):
    outcome = trial(draw(seed))
    assert outcome.verdict == "right", report.line(outcome)


@pytest.mark.ngsolve
@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 9, 51])
def test_elements_converge_to_the_right_answer(seed):
    outcome = trial(draw(seed), "elements")
    assert outcome.verdict == "right", report.line(outcome)
