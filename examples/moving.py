"""Heat a plate so that its temperature follows a spot that goes round in a circle."""

from sympy import cos, exp, pi, sin

import aonn

alpha = aonn.Parameter("alpha", 1e-5, 1e-2)
span = aonn.Rectangle((0, 0), (1, 1)).during(0, 1)
(x1, x2), t = span.x, span.t
y, u = aonn.State("y", span, boundary=0, initial=0), aonn.Control("u", span)
centre = (2 + cos(2 * pi * t)) / 4, (2 + sin(2 * pi * t)) / 4
target = exp(-20 * ((x1 - centre[0]) ** 2 + (x2 - centre[1]) ** 2))

problem = aonn.Problem(
    span,
    equations=[aonn.dt(y) - aonn.laplace(y) - u],
    cost=(y - target) ** 2 / 2 + alpha * u**2 / 2,
)

if __name__ == "__main__":
    solution = aonn.solve(problem)
    print(solution.evaluate([[0.5, 0.75]], {"alpha": 1e-4}, t=0.25).control)
