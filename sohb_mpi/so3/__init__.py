"""Rotation algebra on tuples of lanes (in kernels) or of NumPy arrays (elsewhere)."""
