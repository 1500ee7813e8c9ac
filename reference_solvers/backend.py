"""FEniCS, dolfin-adjoint, gmsh, and whichever of `ufl` and `ufl_legacy` dolfin was built on."""

import importlib
import logging
import platform

import dolfin
import fenics_adjoint as adjoint
import gmsh
import numpy
import scipy
from petsc4py import PETSc

__all__ = ["PETSc", "adjoint", "dolfin", "gmsh", "ufl", "versions"]

ufl = importlib.import_module(dolfin.FiniteElement.__module__.partition(".")[0])

dolfin.set_log_level(dolfin.LogLevel.ERROR)
for name in ("FFC", "UFL", "UFL_LEGACY"):
    logging.getLogger(name).setLevel(logging.ERROR)


def versions() -> dict[str, str]:
    return {
        "python": platform.python_version(),
        "dolfin": dolfin.__version__,
        "dolfin-adjoint": adjoint.__version__,
        "ufl": ufl.__version__,
        "gmsh": gmsh.__version__,
        "numpy": numpy.__version__,
        "scipy": scipy.__version__,
    }
