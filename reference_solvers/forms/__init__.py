"""Weak forms, spaces and controls on a mesh."""
