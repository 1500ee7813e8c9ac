"""Finite element ground truth. FEniCS runs in a subprocess; nothing here imports it."""
