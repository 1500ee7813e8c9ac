"""One Galerkin solver for the optimality system at fixed parameters, on top of the networks.

The polish, the error estimate and `refine` all use it, in spaces of splines of different size.
"""
