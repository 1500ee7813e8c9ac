"""Domains at one value of the parameters, as numbers: what they hold, and their surfaces."""
