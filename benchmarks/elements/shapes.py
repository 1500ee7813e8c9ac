"""Shapes and parts as engineers bring them. The networks and the splines fail on most of these.

The forked channel is after case 7b of multiphenicsx's optimal control tutorial 6.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import sympy

import aonn
from aonn import div, dn, dot, grad, laplace, on
from aonn.geometry.domains import Domain

SQUARE = aonn.Rectangle((0, 0), (1, 1))
x1, x2 = SQUARE.x
ROOM = 293.15  # Kelvins.


def _heated_to_one(domain: Domain) -> aonn.Problem:
    y, u = aonn.State("y", domain), aonn.Control("u", domain)
    return aonn.Problem(domain, [-laplace(y) - u], (y - 1) ** 2 / 2 + 0.01 * u**2 / 2)


def lobed(vertices: int) -> aonn.Problem:
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    corners = (1 + 0.2 * np.cos(3 * angles)) * np.exp(1j * angles)
    return _heated_to_one(aonn.Polygon(np.c_[corners.real, corners.imag].tolist()))


def perforated(holes: int, in_a_row: int, radius: float) -> aonn.Problem:
    plate: Domain = SQUARE
    places = (np.arange(in_a_row) + 0.5) / in_a_row
    for centre in itertools.islice(itertools.product(places, places), holes):
        plate = plate - aonn.Disc(centre, radius)
    return _heated_to_one(plate)


def slit() -> aonn.Problem:
    """An insulating cut that is 1e-4 wide."""
    cut = aonn.Rectangle((0.4, 0.2), (0.4001, 0.8))
    plate = SQUARE - cut
    y = aonn.State("y", plate, boundary={plate.boundary_of(SQUARE): 0})
    u = aonn.Control("u", plate)
    equations = [-laplace(y) - u, on(plate.boundary_of(cut), dn(y))]
    return aonn.Problem(plate, equations, (y - x1) ** 2 / 2 + 0.01 * u**2 / 2)


def board() -> aonn.Problem:
    """40 mm by 20 mm in SI units, with a chip, two heaters and three small sensors."""
    cooling, power = aonn.Parameter("h", 200, 1000), aonn.Parameter("P", 0, 1)
    plate = aonn.Rectangle((0, 0), (0.04, 0.02))
    across = (x2 > 0.007) & (x2 < 0.013)
    pads = [plate.where((x1 > left) & (x1 < left + 0.006) & across) for left in (0.004, 0.03)]
    fluxes = [
        aonn.Control(f"q{k}", pad, admissible=aonn.Box(0, 1e5)) for k, pad in enumerate(pads, 1)
    ]
    heat, spread = aonn.State("T", plate, boundary={}), 0.003**2
    chip = power / (np.pi * spread) * sympy.exp(-((x1 - 0.02) ** 2 + (x2 - 0.01) ** 2) / spread)
    sensors = [aonn.Disc(at, 0.001) for at in ((0.013, 0.005), (0.02, 0.016), (0.027, 0.005))]
    misses = [on(sensor, (heat - 330) ** 2 / 2) for sensor in sensors]
    prices = [on(pad, 1e-9 * flux**2 / 2) for pad, flux in zip(pads, fluxes, strict=True)]
    balance = -0.02 * laplace(heat) + cooling * (heat - ROOM) - chip - sum(fluxes)
    return aonn.Problem(plate, [balance, on(plate.boundary, dn(heat))], sum(misses + prices))


def fork() -> aonn.Problem:
    """Stokes flow, steered by the tractions on two outlets."""
    up, down = np.pi / 5, np.pi / 6
    upper, lower = np.array([4.7, 1.7 * np.tan(up)]), np.array([5.2, -2.2 * np.tan(down)])
    above = upper + np.cos(up) * np.array([-np.sin(up), np.cos(up)])
    below = lower - np.cos(down) * np.array([np.sin(down), np.cos(down)])
    corners = [(0, -1), (3, -1), below, lower, (3, 0), upper, above, (3, 1), (0, 1)]
    channel = aonn.Polygon(np.array(corners).tolist())
    inlet, outlets = channel.edges[8], channel.edges[2] | channel.edges[5]
    inflow = sympy.Matrix([10 * (1 - x2**2), 0])
    data = {inlet: inflow, channel.boundary - inlet - outlets: 0}
    v = aonn.State("v", channel, components=2, boundary=data)
    p, u = aonn.State("p", channel, boundary=None), aonn.Control("u", outlets, components=2)
    traction = 0.04 * dn(v) - p * channel.normal
    equations = [-0.04 * laplace(v) + grad(p), div(v), on(outlets, traction - u)]
    miss, strip = v - (1 - 0.6 * x2) * inflow, channel.where((x1 > 1.9) & (x1 < 2.1))
    cost = on(strip, dot(miss, miss) / 0.4) + on(outlets, 1e-4 * dot(u, u) / 2)
    return aonn.Problem(channel, equations, cost)


def block() -> aonn.Problem:
    """Aluminium, heated through a pad on one face and cooled on the opposite one."""
    cooling, solid = aonn.Parameter("h", 500, 2000), aonn.Cuboid((0, 0, 0), (0.04, 0.04, 0.01))
    pad = solid.back.where((x1 > 0.01) & (x1 < 0.03) & (x2 > 0.01) & (x2 < 0.03))
    heat = aonn.State("T", solid, boundary={})
    flux = aonn.Control("q", pad, admissible=aonn.Box(0, 5e5))
    equations = [
        -200 * laplace(heat),
        on(pad, 200 * dn(heat) - flux),
        on(solid.front, 200 * dn(heat) + cooling * (heat - ROOM)),
        on(solid.boundary - pad - solid.front, dn(heat)),
    ]
    cost = on(solid.front, (heat - 350) ** 2 / 2) + on(pad, 1e-9 * flux**2 / 2)
    return aonn.Problem(solid, equations, cost)


PROBLEMS: dict[str, Callable[[], aonn.Problem]] = {
    **{f"lobed-{count}": partial(lobed, count) for count in (12, 24, 48, 1000)},
    "slit": slit,
    "holes-20": partial(perforated, 20, 5, 0.04),
    "holes-100": partial(perforated, 100, 10, 0.02),
    "board": board,
    "fork": fork,
    "block": block,
}
