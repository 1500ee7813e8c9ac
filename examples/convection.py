"""Shape a concentration in a flow with a bounded source, for Peclet numbers from 1 to 20."""

from sympy import pi, sin

import aonn

peclet = aonn.Parameter("peclet", 1, 20)
square = aonn.Rectangle((0, 0), (1, 1))
x1, x2 = square.x
y, u = aonn.State("y", square), aonn.Control("u", square)
target = sin(pi * x1) * sin(pi * x2)

problem = aonn.Problem(
    square,
    equations=[-aonn.laplace(y) / peclet + aonn.dot((1, 0), aonn.grad(y)) - u],
    cost=(y - target) ** 2 / 2 + 0.1 * u**2 / 2,
    admissible=aonn.Box(0, 1),
)

if __name__ == "__main__":
    solution = aonn.solve(problem)
    print([solution.objective(mu) for mu in (1, 5, 20)])
