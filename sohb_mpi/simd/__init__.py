"""Vector arithmetic for numba kernels, and their compilation."""
