"""Compiling, threads and BLAS, on the documented interfaces of numba and llvmlite."""
