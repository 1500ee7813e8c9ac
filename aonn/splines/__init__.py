"""The spline solver: Galerkin solutions on top of a base, for the polish and the estimate."""
