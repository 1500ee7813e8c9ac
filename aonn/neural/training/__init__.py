"""The one loop that trains every method, and what surrounds it."""
