"""What a mesh must follow, as numbers and CAD shapes at each value of the parameters."""
