"""Two heaters bring two sensors of a mould from 20 to 120 degrees, and nothing may pass 140."""

from pathlib import Path

import aonn

span = aonn.read_domain(Path(__file__).parent / "shapes" / "mould.msh").during(0, 240)  # mm, s
cooling, k = aonn.Parameter("cooling", 1e-4, 3e-4), 0.03  # W / (mm^2 K), W / (mm K)
T = aonn.State("T", span, boundary={}, initial=20)
q = aonn.Control("q", span.time, components=2, admissible=aonn.Box(0, 0.3))  # W / mm^2
equations = [
    3.8e-3 * aonn.dt(T) - k * aonn.laplace(T),
    aonn.on(span["first"], k * aonn.dn(T) - q[0]),
    aonn.on(span["second"], k * aonn.dn(T) - q[1]),
    aonn.on(span["base"], k * aonn.dn(T) + cooling * (T - 20)),
    aonn.on(span.boundary - span["first"] - span["second"] - span["base"], aonn.dn(T)),
]
misses = [aonn.at(point, T) - 120 for point in ((35, 15, 17), (65, 15, 17))]
cost = aonn.on(span.time, misses[0] ** 2 + misses[1] ** 2 + 1e4 * aonn.dot(q, q))
problem = aonn.Problem(span, equations, cost, constraints=[T <= 140])

if __name__ == "__main__":
    solution = aonn.solve(problem, method="elements", accuracy=1e-2)
    print(solution.evaluate([[5, 15, 20]], 2e-4, t=[0, 60, 120, 240]).control)
