"""What any method gets of a benchmark, and the methods that are not the paper's."""
