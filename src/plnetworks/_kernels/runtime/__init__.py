"""Compiling, threads and BLAS: all that touches the insides of numba."""
