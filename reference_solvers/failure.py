"""The one exception that reaches the user as a message instead of a traceback."""


class SolverFailure(Exception):
    """A solve that did not converge, or a problem that these solvers cannot state."""
