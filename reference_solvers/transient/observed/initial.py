"""Initial data that jumps or holds controls, which has no values at nodes, in L2 projection."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from reference_solvers.failure import SolverFailure
from reference_solvers.general.sites import Stated
from reference_solvers.transient.observed.moments import Moments
from reference_solvers.transient.observed.readings import Reading, Tables, field_source
from reference_solvers.transient.observed.sampling import Sampling


class Projected:
    """The `graph` for the component `label`, whose coefficients have the indices `dofs`."""

    def __init__(self, label: str, graph: Stated, sampling: Sampling, start: Moments) -> None:
        self._label, site = label, sampling.sites.whole
        self._reading = Reading(graph, site, start, partial(field_source, sampling))
        basis = sampling.matrix(label, site)[1]
        self.dofs = np.unique(basis.indices)
        self._tests = sparse.diags(site.weights) @ basis[:, self.dofs]
        self._mass = splu((self._tests.T @ basis[:, self.dofs]).tocsc())

    def coefficients(self, controls: Tables) -> np.ndarray:
        values = self._reading.at(controls).value * np.ones((1, self._tests.shape[0]))
        if not np.isfinite(values).all():
            raise SolverFailure(f"the initial data of {self._label} is not finite everywhere")
        return self._mass.solve(self._tests.T @ values[0])

    def pull(self, controls: Tables, by_coefficients: np.ndarray, slopes: Tables) -> None:
        """Add to the `slopes` by the controls what a derivative by the coefficients amounts to."""
        factors = self._tests @ self._mass.solve(by_coefficients)
        self._reading.pull(self._reading.at(controls), factors[None], slopes)
