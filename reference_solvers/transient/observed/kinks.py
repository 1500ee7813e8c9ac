"""What the two stages of a step miss of a control that meets a bound within it.

A kink near the edge of a step escapes the stages of that step and of its halves alike. An equation
smooths that error away, but a budget hands it to its multiplier, and so to the whole control.
"""

from dataclasses import replace

import numpy as np

from reference_solvers.forms.controls import DiscreteControl
from reference_solvers.transient.problem import ProblemInTime
from reference_solvers.transient.rules import OverTime
from reference_solvers.transient.steps import STAGES


def missed_kinks(problem: ProblemInTime, sensitivity: np.ndarray) -> tuple[np.ndarray, float]:
    """Against a rule of eight times as many stages, for the control that a sensitivity gives.

    They are each stage's term of the squared L2 error of the steps' means, and the cost's error.
    """
    steps, finer = problem.steps, problem.steps.halved().halved().halved()
    squares, cost = np.zeros(len(steps)), 0.0
    for stated, (own, slope) in zip(
        problem.instant.controls, problem.split(sensitivity), strict=True
    ):
        bounded = np.isfinite([own.lower, own.upper]).any() or own.radius is not None
        if own.points.constant or not (bounded or own.sparsity.any()):
            continue
        rule = OverTime(stated.points, finer, problem.instant.clock, False)
        dense = DiscreteControl(replace(stated, points=rule))
        free = -slope / own.alpha
        extended = steps.extension(finer.times) @ free.reshape(len(steps.times), -1)
        means, terms = _integrals(own, free, len(steps))
        true_means, true_terms = _integrals(dense, extended.reshape(dense.layout), len(steps))
        squares += np.sum((means - true_means) ** 2, axis=2) @ stated.points.weights[:, 0]
        cost += abs(terms - true_terms)
    return np.repeat(squares, STAGES) * steps.weights, cost


def _integrals(control: DiscreteControl, free: np.ndarray, steps: int) -> tuple[np.ndarray, float]:
    """The means (steps, points, components) of prox(free), and its terms of the Lagrangian."""
    u = control.proximal(free, 1.0)
    terms = control.alpha * u * (u / 2 - free) + control.sparsity * np.abs(u)
    by_step = u.reshape(steps, -1, len(control.points.rule.weights), u.shape[1])
    return by_step.mean(axis=1), float(np.sum(control.weights * terms))
