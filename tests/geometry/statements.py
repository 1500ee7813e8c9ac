"""Small statements on any domain, and questions to them."""

import json

import numpy as np
import torch

import aonn
from aonn.problem.reported import supports
from aonn.problem.sampling.membership import Membership
from aonn.problem.sampling.points import joined, named


def poisson(domain, *, fixed=None, free=None, control=None, price=1, source=0):
    """With Dirichlet data on the part `fixed`, and no flux through the part `free`."""
    y = aonn.State("y", domain, boundary=0 if fixed is None else {fixed: 0})
    u = aonn.Control("u", domain if control is None else control)
    on_boundary = control is not None and getattr(control, "on_boundary", False)
    inner, outer = (0, u) if on_boundary else (u, 0)
    equations = [-aonn.laplace(y) - inner - source]
    equations += [] if free is None else [aonn.on(free, aonn.dn(y) - outer)]
    effort = aonn.on(control, price * u**2) if on_boundary else price * u**2
    return aonn.Problem(domain, equations, (y - 1) ** 2 + effort)


def holds(problem, x, mu=()):
    return Membership(problem)(joined(np.array(x, float), mu)).tolist()


def supported(problem, x, mu=()):
    values = named(problem, joined(np.array(x, float), mu))
    return supports(problem)["u"](values)[0].to(torch.bool).tolist()


def stored(problem):
    return aonn.Problem.from_dict(json.loads(json.dumps(problem.to_dict())))


def names(domain, part):
    keys = {key for key, _ in part.pieces}
    return [face.name for face in domain.faces if face.key in keys]
