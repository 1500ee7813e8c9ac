"""What is taken of a whole history, in NumPy: numbers, costs of them, and constraints."""
