"""The solvers: plain Python loops that numba compiles once, for every model."""
