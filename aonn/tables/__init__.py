"""Users' arrays and tables of numbers, in memory and in files."""
