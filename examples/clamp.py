"""Warm a clamp of two materials from a Gmsh mesh, for any strength of its cooling."""

from pathlib import Path

import sympy

import aonn

clamp = aonn.read_domain(Path(__file__).parent / "shapes" / "clamp.msh")
heater, coolant = clamp["heater"], clamp["coolant"]
cooling = aonn.Parameter("cooling", 1e-3, 1e-2)  # W / (mm^2 K)
k = sympy.Piecewise((0.4, clamp["copper"]), (0.02, True))  # W / (mm K)
y, u = aonn.State("y", clamp, boundary={}), aonn.Control("u", heater, admissible=aonn.Box(0, 1))
equations = [
    -aonn.div(k * aonn.grad(y)),
    aonn.on(heater, k * aonn.dn(y) - u),
    aonn.on(coolant, k * aonn.dn(y) + cooling * (y - 20)),
    aonn.on(clamp.boundary - heater - coolant, k * aonn.dn(y) + 1e-4 * (y - 20)),
]
cost = aonn.on(clamp["steel"], (y - 80) ** 2 / 2) + aonn.on(heater, 1e4 * u**2 / 2)
problem = aonn.Problem(clamp, equations, cost)

if __name__ == "__main__":
    solution = aonn.solve(problem, method="elements")
    print(solution.status, [solution.objective(mu) for mu in (1e-3, 1e-2)])
