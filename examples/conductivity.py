"""Recover the conductivity of a plate from 200 temperature readings with 1% of noise.

The readings are simulated here, from a conductivity with one bump. The price on the gradient is what
keeps the noise out of the answer.
"""

import numpy as np
import sympy

import aonn

plate = aonn.Rectangle((0, 0), (1, 1))
x1, x2 = plate.x
true_conductivity = 1 + sympy.exp(-20 * ((x1 - 0.35) ** 2 + (x2 - 0.6) ** 2))
true_temperature = sympy.sin(sympy.pi * x1) * sympy.sin(sympy.pi * x2)
heating = -aonn.div(true_conductivity * aonn.grad(true_temperature))

random = np.random.default_rng(0)
sensors = random.uniform(0.03, 0.97, (200, 2))
readings = np.sin(np.pi * sensors).prod(1) + 0.01 * random.standard_normal(len(sensors))

T, k = aonn.State("T", plate), aonn.Control("k", plate, guess=1.5)
misfits = [
    (aonn.at(point, T) - value) ** 2 / 2 for point, value in zip(sensors, readings, strict=True)
]
problem = aonn.Problem(
    plate,
    equations=[-aonn.div(k * aonn.grad(T)) - heating],
    cost=aonn.once(sympy.Add(*misfits)) + 1e-3 * aonn.dot(aonn.grad(k), aonn.grad(k)) / 2,
    admissible=aonn.Box(0.5, 5),
)

if __name__ == "__main__":
    solution = aonn.solve(problem, method="elements")
    error = aonn.mean(plate, (k - true_conductivity) ** 2) / aonn.mean(plate, true_conductivity**2)
    print(f"The conductivity is recovered to {solution.output(sympy.sqrt(error)):.1%}.")
