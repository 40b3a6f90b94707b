"""Vector arithmetic, and two ways to compile it: numba's kernels, and `tracing`.

A `@kernel` is compiled for the types in its annotations. It takes arrays and numbers, allocates
nothing, releases Python's lock, and knows nothing of MPI. It calls `@inline` functions on tuples of
lanes: `load` puts consecutive rows of a table into the lanes, and `store` writes them back. The
same `@inline` functions work on NumPy arrays and on symbols, so each formula is written once.

A kernel can call a traced program through `lanes.call`. So an edited term recompiles no kernel,
unless it changes the width of a mesh.
"""
