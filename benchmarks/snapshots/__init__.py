"""The rival that practitioners use: finite elements at a few parameters, then interpolation.

It needs the extra `peers`, and imports neither torch nor aonn. Unlike aonn it is written by hand
for each test, and knows where that test needs its cells and its snapshots.
"""
