"""A cubic reaction in a box, with its strength as the parameter."""

from sympy import pi, sin

import aonn

reaction = aonn.Parameter("reaction", 0, 20)
box = aonn.Cuboid((0, 0, 0), (1, 1, 1))
x1, x2, x3 = box.x
y, u = aonn.State("y", box), aonn.Control("u", box)
target = 8 * x1 * sin(pi * x1) * sin(pi * x2) * sin(pi * x3)

problem = aonn.Problem(
    box,
    equations=[-aonn.laplace(y) + reaction * y**3 - u],
    cost=(y - target) ** 2 / 2 + 0.005 * u**2 / 2,
)

if __name__ == "__main__":
    solution = aonn.solve(problem)
    print(solution.evaluate([[0.5, 0.5, 0.5]], 10).state, solution.objective(10))
