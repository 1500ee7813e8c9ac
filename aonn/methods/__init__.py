"""AONN and its baselines behind one interface, and the loop that trains them."""

from aonn.methods.aonn import AONN
from aonn.methods.base import Method
from aonn.methods.baselines import PINN, PINNProjection

METHODS: dict[str, type[Method]] = {"aonn": AONN, "pinn": PINN, "pinn-projection": PINNProjection}
