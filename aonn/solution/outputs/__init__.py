"""Numbers, samples and the gradient of the cost, from the fields of any solution."""
