"""Shapes, their faces and corners, and the parts of a domain."""
