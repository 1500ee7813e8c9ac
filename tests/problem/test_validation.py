import pytest
import sympy

import aonn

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
        ({"equations": [-aonn.laplace(Y) + U * Y.diff(X1)]}, "multiplies a derivative"),
        ({"equations": [-aonn.laplace(Y) - U - sympy.gamma(1 + X1)]}, "gamma is not a supported"),
        (
            {
                "equations": [
                    -aonn.div(sympy.Piecewise((1, X1 < 0.5), (9, True)) * aonn.grad(Y)) - U
                ]
            },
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
