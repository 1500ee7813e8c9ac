"""Neumann control at a re-entrant corner of any angle. The data makes the optimal control known."""

from sympy import Max, Min, atan2, cos, pi, sin

import aonn
from aonn import dn, laplace, on

angle = aonn.Parameter("angle", 4.0, 5.4)
domain = aonn.Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (-cos(angle) / sin(angle), -1)])
(x1, x2), edge, half = domain.x, domain.boundary, angle / 2
theta = half + atan2(x2 * cos(half) - x1 * sin(half), x1 * cos(half) + x2 * sin(half))
singular = (x1**2 + x2**2) ** (pi / angle / 2) * cos(pi * theta / angle)
optimal = Min(Max(-singular, -0.5), 0.5)
y, u = aonn.State("y", domain, boundary={}), aonn.Control("u", edge)

problem = aonn.Problem(
    domain,
    equations=[-laplace(y) + y, on(edge, dn(y) - u + optimal)],
    cost=(y + singular) ** 2 / 2 + on(edge, u**2 / 2 + dn(singular) * y),
    admissible=aonn.Box(-0.5, 0.5),
)

if __name__ == "__main__":
    print(aonn.solve(problem).evaluate([[0.1, 0.0]], 1.5 * 3.14159).control)
