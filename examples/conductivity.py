"""Recover a plate's conductivity, which has one bump, from 200 simulated readings with noise."""

import numpy as np
from sympy import Add, exp, pi, sin

import aonn

plate, random = aonn.Rectangle((0, 0), (1, 1)), np.random.default_rng(0)
x1, x2 = plate.x
truth = 1 + exp(-20 * ((x1 - 0.35) ** 2 + (x2 - 0.6) ** 2))
heating = -aonn.div(truth * aonn.grad(sin(pi * x1) * sin(pi * x2)))
sensors = random.uniform(0.03, 0.97, (200, 2))
readings = np.sin(np.pi * sensors).prod(1) + 0.01 * random.standard_normal(len(sensors))

T, k = aonn.State("T", plate), aonn.Control("k", plate, guess=1.5)
misfit = Add(*((aonn.at(x, T) - value) ** 2 for x, value in zip(sensors, readings, strict=True)))
cost = aonn.once(misfit) + 3e-3 * aonn.dot(aonn.grad(k), aonn.grad(k))  # It keeps the noise out.

problem = aonn.Problem(plate, [-aonn.div(k * aonn.grad(T)) - heating], cost, aonn.Box(0.5, 5))

if __name__ == "__main__":
    solution = aonn.solve(problem, method="elements")
    error = solution.output(aonn.mean(plate, (k / truth - 1) ** 2) ** 0.5)
    print(f"The conductivity is recovered to {error:.1%}.")
