"""Heat a plate of two materials evenly, for conductivities that differ by up to a hundred times."""

import sympy

import aonn

ratio = aonn.Parameter("ratio", 1, 100)
plate = aonn.Rectangle((0, 0), (1, 1))
conductivity = sympy.Piecewise((ratio, plate.x[0] > 0.5), (1, True))
y, u = aonn.State("y", plate, boundary=0), aonn.Control("u", plate)

problem = aonn.Problem(
    plate,
    equations=[-aonn.div(conductivity * aonn.grad(y)) - u],
    cost=(y - 1) ** 2 / 2 + 1e-3 * u**2 / 2,
    admissible=aonn.Box(0, 10),
)

if __name__ == "__main__":
    solution = aonn.solve(problem)
    print([solution.objective(mu) for mu in (1, 10, 100)])
