"""Linear solvers for matrices on a grid of splines."""
