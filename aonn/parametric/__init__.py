"""Where in the parameter box to solve next, and how to interpolate between those solves."""
