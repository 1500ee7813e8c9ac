"""Meshes of curved simplices as plain arrays. Nothing here needs NGSolve."""
