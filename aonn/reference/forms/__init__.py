"""From a statement to the weak form and the geometry that `reference_solvers` takes."""
