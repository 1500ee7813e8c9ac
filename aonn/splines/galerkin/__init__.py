"""The Galerkin equations in one space of splines, and Newton's method on them."""
