"""The supervised baseline: AONN's networks, fitted to labelled solves that its own time pays for.

Only the fields from which the control follows are fitted, and the control is recovered from them.
That keeps its kinks, and makes it admissible.
"""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy
import torch
from scipy.stats import qmc
from torch import Tensor

from aonn.errors import AonnError, AonnWarning
from aonn.harness.methods.attempts import Declined, require_elements
from aonn.harness.methods.bench import Bench
from aonn.harness.methods.datasets import Dataset
from aonn.neural.methods import batches
from aonn.neural.methods.boundary import fit_boundary
from aonn.neural.methods.models import build_model, draw_weights
from aonn.neural.methods.scaling import Scaling
from aonn.neural.methods.settings import Settings
from aonn.neural.networks.model import Model
from aonn.neural.optimizers.least_squares import LeastSquares
from aonn.neural.optimizers.residuals import Residuals
from aonn.neural.result import Result
from aonn.neural.solution import NeuralSolution
from aonn.parametric.snapshots import SMALL_SHARE
from aonn.problem.problem import Problem
from aonn.problem.reported import reported
from aonn.problem.statement.kinds import elements_only
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.runtime.threads import sharing_cores
from aonn.solution.grid import box_of

_SOLVING_SHARE = 0.6  # Of its time. The rest is for the fit.
_ACCURACY = {1: 1e-3, 2: 3e-3, 3: 2e-2}  # By dimension, of the labels. Their errors average out.
_POINTS = 512  # Of each solve, drawn anew from the box around its domain.
_MOST_SOLVES = 4096


class _Labels(NamedTuple):
    """At `points` (d + D, n): `values` (components, n), and `factors` that make errors relative."""

    points: Tensor
    values: Tensor
    factors: Tensor


@sharing_cores()
def train(bench: Bench, seed: int, seconds: float, *, settings: Settings) -> NeuralSolution:
    began, problem = time.perf_counter(), bench.problem
    require_elements(bench)
    if kind := elements_only(problem):
        raise Declined(f"its networks cannot take {kind}")
    if not problem.parameters:
        raise Declined("it has no parameters, so its only solve is the one that is scored")
    fitted = _fitted_fields(problem)
    model = build_model(problem, settings, Scaling(problem, settings))
    draw_weights(model, settings, seed, torch.empty(0, dtype=torch.float64, device="cpu"), ())
    for state in fitted:
        if state.extended:
            fit_boundary(model, state, settings, seed)
    solves = list(_solves(bench, seed, began + _SOLVING_SHARE * seconds))
    _fit(model, fitted, _labels(problem, fitted, solves), settings, seed, began + seconds)
    return NeuralSolution(Result(model), {})


def _fitted_fields(problem: Problem) -> list[Field]:
    try:
        problem.prepare()
    except AonnError as error:
        raise Declined(str(error)) from None
    controls = sympy.Tuple(*(u for control in problem.controls for u in reported(problem, control)))
    fitted = [field for field in problem.unknowns if controls.has(*field.symbols)]
    if any(field.boundary is None for field in fitted):
        raise Declined("its control depends on a pressure, which labelled solves do not hold")
    return fitted


def _solves(bench: Bench, seed: int, deadline: float) -> Iterator[Dataset]:
    """In batches that grow, for as long as another solve fits."""
    problem, random = bench.problem, np.random.default_rng(seed)
    d, mu = problem.domain.space.dimension, bench.sample(_MOST_SOLVES, seed)[1].numpy()
    done, count = 0, 1
    while count:
        own, began = mu[done : done + count], time.perf_counter()
        x = np.array([_in_the_box(problem, row, random) for row in own])
        with warnings.catch_warnings(action="ignore", category=AonnWarning):
            yield bench.dataset(mu=own, x=x, accuracy=_ACCURACY[d])
        done, now = done + count, time.perf_counter()
        affordable = (deadline - now) / (now - began) * count
        count = max(min(done, int(affordable / 2 + 0.5), _MOST_SOLVES - done), 0)


def _in_the_box(problem: Problem, mu: np.ndarray, random: np.random.Generator) -> np.ndarray:
    lower, upper = box_of(problem, mu)
    return lower + (upper - lower) * qmc.Sobol(len(lower), rng=random).random(_POINTS)


def _labels(problem: Problem, fitted: list[Field], solves: list[Dataset]) -> _Labels:
    x, mu, state, adjoint = (
        np.concatenate([getattr(data, name) for data in solves])
        for name in ("x", "mu", "state", "adjoint")
    )
    states = [field for field in problem.states if field.boundary is not None]
    columns = labels_of([*states, *(field.adjoint() for field in states)])
    values = np.dstack([state, adjoint])[..., list(map(columns.index, labels_of(fitted)))]
    sizes = np.sqrt(np.nanmean(values**2, axis=1, keepdims=True))
    units = np.maximum(sizes, SMALL_SHARE * sizes.max(0))
    factors = np.broadcast_to(1 / np.where(units > 0, units, 1), values.shape)
    points = np.dstack([x, np.broadcast_to(mu[:, None], (*x.shape[:2], mu.shape[1]))])
    inside = np.isfinite(values).all(2)
    return _Labels(*(torch.from_numpy(own[inside].T.copy()) for own in (points, values, factors)))


def _fit(
    model: Model,
    fitted: list[Field],
    labels: _Labels,
    settings: Settings,
    seed: int,
    deadline: float,
) -> None:
    """On fresh batches that grow, until one more step would pass the `deadline`."""
    symbols = symbols_of(fitted)
    targets, factors = (
        sympy.symbols(f"{k}:{len(symbols)}", real=True) for k in ("_label", "_unit")
    )
    rows = [w * (y - label) for y, label, w in zip(symbols, targets, factors, strict=True)]
    names = [field.name for field in fitted]
    residuals = Residuals(rows, [replace(model.networks[name], order=0) for name in names])
    known = dict(
        zip(map(str, (*targets, *factors)), [*labels.values, *labels.factors], strict=True)
    )
    sample, optimizer = model.sample(labels.points), settings.new_optimizer()
    weights = torch.cat([model.weights[name] for name in names])
    random, began, took = np.random.default_rng(seed), time.perf_counter(), 0.0
    while not took or time.perf_counter() + took < deadline:
        now = time.perf_counter()
        size = batches.batch_size(
            settings, min((now - began) / max(deadline - began, took or 1), 1)
        )
        chosen = torch.from_numpy(random.permutation(len(sample))[:size])
        loss = LeastSquares(residuals, sample[chosen], {k: v[chosen] for k, v in known.items()})
        weights = optimizer.minimise(loss, weights, optimizer.typical_steps).weights
        took = time.perf_counter() - now
    model.weights.update(zip(names, weights.split(residuals.sizes), strict=True))
