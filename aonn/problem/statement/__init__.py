"""What a user states: the unknowns, and the terms that hold them."""
