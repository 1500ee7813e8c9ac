"""The boundary network of the paper's two-network ansatz."""

from dataclasses import replace

from aonn.errors import StatementError
from aonn.neural.methods.settings import Settings
from aonn.neural.networks.model import Model, boundary_field
from aonn.neural.networks.sample import Sample
from aonn.neural.optimizers.least_squares import LeastSquares
from aonn.neural.optimizers.residuals import Residuals
from aonn.problem.sampling.points import boundary_points, named
from aonn.problem.sampling.surfaces import Patch, Surface
from aonn.problem.statement.symbols import Field
from aonn.symbolic.graph import Program

_POINTS = 4096


def fit_boundary(model: Model, state: Field, settings: Settings, seed: int) -> float:
    """Train the network that takes the Dirichlet data of `state`, which then stays fixed.

    Returns its root-mean-square misfit at other boundary points, relative to the largest datum.
    """
    problem, like, field = model.problem, model.like, boundary_field(state)
    count = min(settings.points, _POINTS)
    if all(shape.smooth_levels for shape in problem.domain.shapes):
        points = boundary_points(problem, 2 * count, seed)
    else:
        points = Surface(problem, list(map(Patch, problem.domain.faces))).sample(2 * count, seed)[0]
    data = Program(state.boundary or ())(named(problem, points)).to(like)
    if not data.isfinite().all():
        raise StatementError([f"the boundary data of {state.name} is not finite"])
    network = replace(model.networks[field.name], scale=float(data.abs().max()) or 1.0)
    rows = [b - y for b, y in zip(field.symbols, state.symbols, strict=True)]
    residuals = Residuals(rows, [replace(network, order=0)])
    sample = Sample.build(problem, model.basis, points, like)
    trained, fresh = (
        LeastSquares(residuals, sample[part], dict(zip(state.labels, data[:, part], strict=True)))
        for part in (slice(count), slice(count, None))
    )
    steps = settings.steps(settings.boundary_epochs, 40)
    weights = settings.new_optimizer().minimise(trained, model.weights[field.name], steps).weights
    model.networks[field.name], model.weights[field.name] = network, weights
    return float(fresh.loss(weights).sqrt()) / network.scale
