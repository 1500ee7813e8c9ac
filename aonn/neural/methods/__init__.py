"""AONN, its baselines and coupled steps, behind one interface."""

from pkgutil import resolve_name

from aonn import choices
from aonn.neural.methods.base import Method

METHODS: dict[str, type[Method]] = {k: resolve_name(home) for k, home in choices.METHODS.items()}
