"""From a statement to the integrands of its Lagrangian in weak form."""
