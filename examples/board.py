"""Two heaters hold three sensors of a 40 x 20 mm board at 330 K, and nothing may pass 345 K."""

from sympy import Piecewise, exp, pi

import aonn

cooling, power = aonn.Parameter("cooling", 200, 1000), aonn.Parameter("power", 0, 1)
board = aonn.Rectangle((0, 0), (0.04, 0.02))
x1, x2 = board.x
T, q = aonn.State("T", board, boundary={}), aonn.Scalar("q", 2, aonn.Box(0, 3.6))  # In K and W.
pads = [board.where((abs(x1 - c) < 0.003) & (abs(x2 - 0.01) < 0.003)) for c in (0.007, 0.033)]
heaters = Piecewise((q[0], pads[0]), (q[1], pads[1]), (0, True)) / 0.006**2
chip = power * exp(-((x1 - 0.02) ** 2 + (x2 - 0.01) ** 2) / 0.003**2) / (pi * 0.003**2)
balance = -0.02 * aonn.laplace(T) + cooling * (T - 293.15) - heaters - chip
sensors = [aonn.at(point, T) for point in ((0.013, 0.005), (0.02, 0.016), (0.027, 0.005))]
cost = aonn.once(sum((reading - 330) ** 2 / 2 for reading in sensors) + 0.01 * aonn.dot(q, q) / 2)
equations = [balance, aonn.on(board.boundary, aonn.dn(T))]

problem = aonn.Problem(board, equations, cost, constraints=[T <= 345])
outputs = {"mean_temperature": aonn.mean(board, T), "chip_temperature": aonn.at((0.02, 0.01), T)}

if __name__ == "__main__":
    solution, mu = aonn.solve(problem, method="elements"), {"cooling": 250, "power": 0.5}
    print(solution.scalars(mu), solution.output(outputs["chip_temperature"], mu))
