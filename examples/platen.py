"""Hold the top of a part from a STEP file at 120 degrees, for any strength of its cooling."""

from pathlib import Path

import aonn

platen = aonn.read_domain(Path(__file__).parent / "shapes" / "platen.step")
heater, coolant = platen["heater"], platen["coolant"]
cooling, k = aonn.Parameter("cooling", 1e-3, 5e-3), 0.05  # W / (mm^2 K), and W / (mm K)
y = aonn.State("y", platen, boundary={})
u = aonn.Control("u", heater, admissible=aonn.Box(0, 0.25))
equations = [
    -k * aonn.laplace(y),
    aonn.on(heater, k * aonn.dn(y) - u),
    aonn.on(coolant, k * aonn.dn(y) + cooling * (y - 20)),
    aonn.on(platen.boundary - heater - coolant, k * aonn.dn(y) + 2e-5 * (y - 20)),
]
cost = aonn.on(platen["top"], (y - 120) ** 2 / 2) + aonn.on(heater, 1e4 * u**2 / 2)
problem = aonn.Problem(platen, equations, cost)

if __name__ == "__main__":
    solution = aonn.solve(problem, method="elements")
    print(solution.status, [solution.objective(mu) for mu in (1e-3, 5e-3)])
