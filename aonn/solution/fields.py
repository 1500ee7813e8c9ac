"""The values of a solution at points."""

from collections.abc import Iterator, Mapping

import numpy as np

from aonn.problem.problem import Problem


class Fields(Mapping[str, np.ndarray]):
    """Arrays of shape (n,) or (n, components), by role and by name.

    `Solution.evaluate` returns one. Every field is there under its name, as in fields["pressure"]
    and fields["adjoint_y"]; any other name raises a KeyError that lists them.

    Args:
        problem: The problem whose fields these are.
        values: An array (n, components) for each field, by name.
    """

    def __init__(self, problem: Problem, values: Mapping[str, np.ndarray]) -> None:
        self._values = {k: v[:, 0] if v.shape[1] == 1 else v for k, v in values.items()}
        self._states = [s for s in problem.states if s.boundary is not None] or problem.states
        self._controls = [control.name for control in problem.controls]

    def _side_by_side(self, names: list[str]) -> np.ndarray:
        return self[names[0]] if len(names) == 1 else np.column_stack([self[n] for n in names])

    @property
    def state(self) -> np.ndarray:
        """The states other than pressures, side by side."""
        return self._side_by_side([state.name for state in self._states])

    @property
    def adjoint(self) -> np.ndarray:
        """The adjoints of the fields in `state`, in the same order."""
        return self._side_by_side([state.adjoint().name for state in self._states])

    @property
    def control(self) -> np.ndarray:
        """The optimal control, or all of them side by side. Each is NaN off its part."""
        return self._side_by_side(self._controls)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._values:
            raise KeyError(f"no field {name!r}; choose from {', '.join(self._values)}")
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<Fields {', '.join(f'{k}{v.shape}' for k, v in self._values.items())}>"
