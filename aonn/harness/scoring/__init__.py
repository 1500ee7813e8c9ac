"""The truth, and what is measured of each run against it."""
