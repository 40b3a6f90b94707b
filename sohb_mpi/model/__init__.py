"""The physics of the model, said once for all three solvers.

Each formula works on vector lanes inside a kernel, and on NumPy arrays outside one. Nothing here
knows of cases, ranks or files.
"""
