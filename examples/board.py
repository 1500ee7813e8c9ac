"""A circuit board in SI units: two heaters hold three sensors at 330 K, and nothing may pass 345 K.

A chip of any power up to 1 W heats the middle, and the cooling ranges from weak to strong.
"""

import sympy

import aonn

cooling, power = aonn.Parameter("cooling", 200, 1000), aonn.Parameter("power", 0, 1)
board = aonn.Rectangle((0, 0), (0.04, 0.02))
x1, x2 = board.x
sensors = (0.013, 0.005), (0.02, 0.016), (0.027, 0.005)


def pad(left, side=0.006):
    """It spreads one watt over a square."""
    inside = (x1 > left) & (x1 < left + side) & (x2 > 0.007) & (x2 < 0.007 + side)
    return sympy.Piecewise((1 / side**2, inside), (0, True))


T = aonn.State("T", board, boundary={})
q1, q2 = aonn.Scalar("q1"), aonn.Scalar("q2")
chip = sympy.exp(-((x1 - 0.02) ** 2 + (x2 - 0.01) ** 2) / 0.003**2) / (sympy.pi * 0.003**2)
heat = power * chip + q1 * pad(0.004) + q2 * pad(0.030)
misfit = sum((aonn.at(point, T) - 330) ** 2 / 2 for point in sensors)
problem = aonn.Problem(
    board,
    equations=[
        -0.02 * aonn.laplace(T) + cooling * (T - 293.15) - heat,
        aonn.on(board.boundary, aonn.dn(T)),
    ],
    cost=aonn.once(misfit + 0.01 * (q1**2 + q2**2) / 2),
    admissible=aonn.Box(0, 3.6),
    constraints=[T <= 345],
)
outputs = {
    "mean_temperature": aonn.mean(board, T),
    "chip_temperature": aonn.at((0.02, 0.01), T),
}

if __name__ == "__main__":
    solution = aonn.solve(problem, method="elements")
    mu = {"cooling": 250, "power": 0.5}
    print(solution.scalars(mu), solution.output(outputs["chip_temperature"], mu))
