"""The errors, estimates, times and memory of `method="elements"`."""
