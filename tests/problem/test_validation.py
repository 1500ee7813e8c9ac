import math

import numpy as np
import pytest
import sympy

import aonn
from aonn.problem.files import problem_from_file

SQUARE = aonn.Rectangle((0, 0), (1, 1))
X1, X2 = SQUARE.x
Y, U = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
K = aonn.Parameter("k", 0, 2)
GOOD = {"domain": SQUARE, "equations": [-aonn.laplace(Y) - U], "cost": Y**2 + U**2}


def with_boundary(data):
    y = aonn.State("y", SQUARE, boundary=data)
    return {"equations": [-aonn.laplace(y) - U], "cost": y**2 + U**2}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": sympy.Symbol("gamma") * Y**2 + U**2}, "symbol gamma is not declared"),
        ({"cost": sympy.Symbol("y") ** 2 + U**2}, "symbol y is not declared"),
        ({"cost": K * Y**2 + U**2, "parameters": []}, "symbol k is not declared"),
        ({"admissible": aonn.Box(0, Y)}, "not a supported function"),
        ({"admissible": aonn.Box(K, 1)}, "lower bound of the control is above the upper"),
        ({"admissible": aonn.Box((0, 0), 1)}, "each bound of the Box"),
        ({"admissible": aonn.Ball(K - 1)}, "radius is not positive"),
        ({"domain": aonn.Rectangle((0, 0), (1 - K, 1))}, "domain is empty"),
        ({"domain": SQUARE - aonn.Disc((0.5, 0.5), 0.1 + K)}, "domain is empty"),
        ({"domain": aonn.Region(1 - X1**2 - X2**2, SQUARE)}, "positive on a face"),
        ({"equations": [-aonn.laplace(Y) - U, Y]}, "2 scalar equations for 1 state"),
        ({"equations": [-aonn.laplace(Y)]}, "does not occur in the equations"),
        ({"equations": [aonn.laplace(aonn.laplace(Y)) - U]}, "order 4"),
        ({"equations": [-aonn.laplace(Y) - U**2]}, "linear in the control"),
        ({"equations": [-aonn.laplace(Y) + U.diff(X1)]}, "derivatives of the control"),
        ({"equations": [-aonn.laplace(Y) - U - sympy.gamma(1 + X1)]}, "gamma is not a supported"),
        (
            {"equations": [-sympy.Piecewise((1, X1 < 0.5), (9, True)) * aonn.laplace(Y) - U]},
            "jumps",
        ),
        ({"cost": Y**2 + U**2 + sympy.log(X1 - 0.5)}, "cost is not finite"),
        ({"cost": Y**2 + U**2 + sympy.oo}, "cost is not finite"),
        ({"cost": Y**2 + K * U**2}, "alpha > 0"),
        ({"cost": Y**2 + U**4}, "must hold the control as"),
        ({"cost": Y**2 + U**2 - abs(U)}, "negative"),
        ({"cost": Y**2 + U**2 * aonn.Parameter("a", 2, 1)}, "low < high"),
        ({"cost": Y**2 + U**2 * aonn.Parameter("=cmd()", 1, 2)}, "not an identifier"),
        ({"cost": "__import__('os')"}, "must be a number or a scalar expression"),
        (with_boundary("neumann"), "unsupported; give Dirichlet data"),
        (with_boundary(None), "needs Dirichlet data"),
        (with_boundary(abs(X1 - 0.5)), "OnBoundary"),
    ],
)
def test_each_fault_is_named(changes, message):
    with pytest.raises(aonn.StatementError, match=message):
        aonn.Problem(**GOOD | changes)


def test_all_faults_are_listed_at_once():
    y = aonn.State("y", SQUARE, boundary={"flux": 0})
    with pytest.raises(aonn.StatementError) as caught:
        aonn.Problem(
            aonn.Rectangle((0, 0), (1, -1)),
            equations=[-aonn.laplace(y) - U - sympy.Symbol("f"), y],
            cost=y**2 + U**2 + sympy.sqrt(X1 - 2),
            admissible=aonn.Box(1, 0),
        )
    expected = [
        "symbol f",
        "counts must match",
        "unsupported",
        "empty",
        "not finite",
        "above the upper",
    ]
    assert len(caught.value.faults) == len(expected)
    for words in expected:
        assert words in str(caught.value)


def cost(target):
    return {"cost": (Y - target) ** 2 + U**2}


def nested(depth, step):
    result = X1
    for _ in range(depth):
        result = step(result)
    return result


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: with_boundary(lambda x: x), "not a function; write an expression in domain.x"),
        (lambda: with_boundary(aonn.OnBoundary(np.sin)), "not a function"),
        (lambda: with_boundary(np.zeros(20)), "aonn.Measured"),
        (lambda: cost(lambda x: x), "cannot be combined with a function; write an expression"),
        (lambda: cost(np.linspace(0, 1, 500)), r"shape \(500,\).*aonn.Measured"),
        (lambda: {"equations": [Y - U - np.arange(500.0)]}, "aonn.Measured"),
        (lambda: cost(np.log(K)), "numpy.log cannot take the symbol k; use SymPy's"),
        (lambda: cost(np.sin(Y)), "numpy.sin cannot take the symbol y"),
        (lambda: cost(math.sin(K)), "k is a symbol, not a number; use SymPy's"),
        (lambda: cost(1j), "the cost holds a complex number"),
        (lambda: cost(sympy.asin(2)), "the cost holds a complex number"),
        (lambda: {"admissible": aonn.Box(np.complex64(1j))}, "complex number"),
        (lambda: {"admissible": (0, 1)}, r"aonn.Box\(lower, upper\)"),
        (lambda: {"cost": X1 < 1}, "not a condition; write sympy.Piecewise"),
        (lambda: {"cost": aonn.grad(Y)}, "2 by 1 matrix.*aonn.dot"),
        (lambda: {"cost": "y" * 10**5}, "write an expression"),
        (lambda: {"hints": {"weight": 2}}, "aonn.Hints"),
        (lambda: cost(aonn.State(SQUARE, "z")), "first argument of State is its name"),
        (lambda: cost(aonn.Parameter("x2", 0, 1)), "reserved for a coordinate"),
        (lambda: cost(aonn.Parameter("state", 0, 1)), "reserved for Fields.state"),
        (lambda: cost(aonn.Parameter("boundary_heat", 0, 1)), "start with boundary_ are reserved"),
        (lambda: cost(nested(300, lambda t: 1 + X1 * t)), "nested more than 80 deep"),
        (lambda: cost(nested(16, lambda t: X1 * t + X2 * t)), "more than 50,000 operations"),
        (
            lambda: cost(sympy.Piecewise(*((k, k / 200 > X1) for k in range(1, 201)), (0, True))),
            "201 pieces.*aonn.Measured",
        ),
        (
            lambda: cost(sympy.Add(*(sympy.Heaviside(X1 - k / 70) for k in range(70)))),
            "jumps on 70 surfaces.*aonn.Measured",
        ),
        (
            lambda: {
                "equations": [-aonn.div((1 + X1 + X2 + K + Y) ** 90 * aonn.grad(Y)) - U],
                "cost": Y**2 + U**2 + aonn.laplace(Y) ** 2,
            },
            "terms when expanded",
        ),
    ],
)
def test_a_refusal_is_short_and_has_the_remedy(changes, message):
    with pytest.raises(aonn.StatementError, match=message) as caught:
        aonn.Problem(**GOOD | changes())
    assert len(str(caught.value)) < 250


@pytest.mark.parametrize(
    ("code", "remedy"),
    [
        ("np.sin(np.pi * x)", "such as sympy.sin"),
        ("math.exp(-x)", "such as sympy.sin"),
        ("math.exp(aonn.Parameter('a', 0, 1))", "such as sympy.sin"),
        ("torch.sin(x)", "such as sympy.sin"),
        ("1 if x < 0.5 else 2", "sympy.Piecewise"),
        ("np.maximum(x, 0.5)", "sympy.Max"),
        ("x * (lambda t: t)", "write an expression"),
        ("np.interp(x, [0, 1], [2, 3])", "aonn.Measured"),
    ],
)
def test_numerical_code_in_a_file_gets_its_line_and_remedy(code, remedy, tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(f"import math, numpy as np, torch, aonn\nx = aonn.Interval(0, 1).x[0]\n{code}")
    with pytest.raises(aonn.AonnError, match=f"line 3: .*{remedy}"):
        problem_from_file(path)


def test_numpy_numbers_mix_with_symbols():
    mixed = np.float64(2) * K + np.int64(3) * Y
    assert mixed == 2.0 * K + 3 * Y
    condition = np.float64(0.5) < K
    assert condition == (K > 0.5)
    assert (np.array([1, 2]) * K).tolist() == [K, 2 * K]
    assert aonn.State("v", SQUARE, components=np.int64(2)).shape == (2, 1)


@pytest.mark.parametrize(("state", "parameter"), [("y", "eta"), ("eta", "lambda_a")])
def test_a_statement_may_use_the_name_of_a_multiplier(state, parameter, tiny, tmp_path):
    def results(state, parameter):
        line, out = aonn.Interval(0, 1), tmp_path / parameter
        y, u = aonn.State(state, line), aonn.Control("u", line)
        cost = (y - aonn.Parameter(parameter, 1, 2)) ** 2 + 0.01 * u**2 + 0.01 * abs(u)
        problem = aonn.Problem(line, [-aonn.laplace(y) - u], cost, aonn.Box(0, 3))
        aonn.solve(problem, method="pinn", out=out, **tiny | {"iterations": 2, "tolerance": 1e6})
        solution = aonn.load(out)
        return solution.objective(1.5), solution.error_estimate(1.5).error

    assert results(state, parameter) == pytest.approx(results("y", "heat"), rel=1e-4)
