"""Narrow features are found wherever a statement holds them, and ordinary data has none."""

import numpy as np
import pytest
import sympy
from sympy import Piecewise, exp, tanh

import aonn
from aonn import dn, dt, laplace, on
from aonn.suite import get_problem

PLACE, WIDTH = 0.6137, 1e-4
SPAN, M = aonn.Interval(0, 1).during(0, 1), aonn.Parameter("m", 0, 1)
SQUARE = aonn.Rectangle((0, 0), (1, 1))
X1, X2 = SQUARE.x
PROFILES = {
    "gaussian": lambda z: exp(-(z**2)),
    "lorentzian": lambda z: 1 / (1 + z**2),
    "hat": lambda z: sympy.Max(1 - abs(z), 0),
    "window": lambda z: Piecewise((1, z**2 < 1), (0, True)),
    "front": lambda z: (1 + tanh(z)) / 2,
    "soliton": lambda z: 1 / sympy.cosh(z),
}


def rod(**data):
    """Each piece of data is 1 unless it is given."""
    names = "initial dirichlet flux source diffusion target weight price bound final"
    d = dict.fromkeys(names.split(), 1) | data
    y = aonn.State("y", SPAN, boundary={SPAN.left: d["dirichlet"]}, initial=d["initial"])
    u = aonn.Control("u", SPAN)
    heat = dt(y) - aonn.div(d["diffusion"] * aonn.grad(y)) - u - d["source"]
    cost = d["weight"] * (y - d["target"]) ** 2 + d["price"] * u**2
    cost += on(SPAN.end, (y - d["final"]) ** 2)
    equations = [heat, on(SPAN.right, dn(y) - d["flux"])]
    return aonn.Problem(SPAN, equations, cost, aonn.Box(0, d["bound"]))


def marks(features, axis):
    return np.array([*(place for place, _ in features.details[axis]), *features.jumps[axis]])


def along(problem, variable):
    if variable == M:
        return marks(problem.features.in_parameters, 0)
    return marks(problem.features.in_space(np.empty(0)), int(variable == SPAN.t))


def low_on_a_slope(profile, variable):
    return 1 + variable + 0.01 * PROFILES[profile]((variable - PLACE) / WIDTH)


@pytest.mark.parametrize(
    ("where", "variable"),
    [
        *((where, X1) for where in ("initial", "final", "diffusion", "price", "bound")),
        *((where, SPAN.t) for where in ("dirichlet", "flux", "source", "weight")),
        *((where, M) for where in ("target", "flux", "bound")),
    ],
)
def test_a_low_peak_is_found_in_any_data(where, variable):
    found = along(rod(**{where: low_on_a_slope("gaussian", variable)}), variable)
    assert len(found) and np.abs(found - PLACE).max() < 3 * WIDTH


@pytest.mark.parametrize("variable", [X1, M])
@pytest.mark.parametrize("profile", PROFILES)
def test_any_profile_is_found(profile, variable):
    found = along(rod(target=low_on_a_slope(profile, variable)), variable)
    assert len(found) and np.abs(found - PLACE).max() < 5 * WIDTH


def plate(source):
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
    return aonn.Problem(SQUARE, [-laplace(y) - u - source], y**2 + u**2)


@pytest.mark.parametrize("profile", ["gaussian", "lorentzian", "hat", "window"])
def test_a_spot_in_the_plane_is_found_beside_broad_data(profile):
    radius = sympy.sqrt((X1 - 0.3137) ** 2 + (X2 - 0.7219) ** 2)
    problem = plate(sympy.sin(5 * X1) * X2 + PROFILES[profile](radius / WIDTH))
    found = problem.features.in_space(np.empty(0))
    for details, centre in zip(found.details, (0.3137, 0.7219), strict=True):
        assert details
        assert all(abs(place - centre) < 3 * WIDTH > width for place, width in details)


def test_a_spike_among_measured_values_is_found():
    axis, values = np.linspace(0, 1, 401), np.zeros((401, 401))
    values[123, 301] = 1
    found = plate(aonn.Measured(SQUARE, (axis, axis), values)).features.in_space(np.empty(0))
    for details, centre in zip(found.details, axis[[123, 301]], strict=True):
        assert details and all(abs(place - centre) < 0.02 for place, _ in details)


def test_a_slanted_ridge_is_found_on_it():
    ridges = plate(exp(-(((X1 - X2) / WIDTH) ** 2))).features.in_space(np.empty(0)).ridges
    assert ridges and all(abs(np.diff(ridge.point)) < WIDTH for ridge in ridges)


def test_the_check_gets_parameters_inside_a_window_of_two():
    k = aonn.Parameter("k", 1, 1000)
    inside = (abs(M - 0.3) < 0.01) & (k > 50) & (k < 52)
    problem = plate(Piecewise((2, inside), (1, True)))
    telling = problem.features.telling_parameters(12, seed=0)
    assert any(inside.subs({k: row[0], M: row[1]}) for row in telling)


@pytest.mark.parametrize("name", ["test4", "test5", "test6", "corner", "moving", "cheap-range"])
def test_ordinary_data_has_no_narrow_feature(name):
    problem = get_problem(name)
    assert not problem.features.in_space(np.array([p.high for p in problem.parameters])).narrow
    assert not problem.features.in_parameters.narrow
