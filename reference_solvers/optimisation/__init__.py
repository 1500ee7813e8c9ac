"""Finding the optimum on one mesh."""
