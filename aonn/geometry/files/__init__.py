"""Domains from mesh files and STEP files."""
