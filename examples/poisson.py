"""Heat a square towards a uniform level, for every level and every price of the control."""

import aonn

alpha = aonn.Parameter("alpha", 0.01, 1)
level = aonn.Parameter("level", 0.01, 1)
square = aonn.Rectangle((0, 0), (1, 1))
y, u = aonn.State("y", square), aonn.Control("u", square)

problem = aonn.Problem(
    square,
    equations=[-aonn.laplace(y) - u],
    cost=(y - level) ** 2 / 2 + alpha * u**2 / 2,
)

if __name__ == "__main__":
    solution = aonn.solve(problem)
    mu = {"alpha": 0.05, "level": 0.8}
    print(solution.evaluate([[0.5, 0.5]], mu).control, solution.error_estimate(mu))
