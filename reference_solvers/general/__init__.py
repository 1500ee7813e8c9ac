"""Steady statements with scalars, numbers, constraints or smooth controls, as one programme."""
