"""Points and weights in a statement's domain, on its surfaces and in its parameter box."""
