"""Sweeps: one case over lists of values and seeds."""
