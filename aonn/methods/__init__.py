"""AONN, its baselines and coupled steps, behind one interface."""

from aonn.methods.aonn import AONN
from aonn.methods.base import Method
from aonn.methods.baselines import PINN, PINNProjection
from aonn.methods.coupled import Coupled

PAPER_METHODS: dict[str, type[Method]] = {
    "aonn": AONN,
    "pinn": PINN,
    "pinn-projection": PINNProjection,
}
METHODS = PAPER_METHODS | {"coupled": Coupled}
