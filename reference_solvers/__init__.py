"""Finite element reference solvers, on FEniCS and dolfin-adjoint.

This package imports neither torch nor aonn. It runs as a subprocess, in an interpreter that has
FEniCS, and exchanges files with its caller: see `__main__`.
"""
