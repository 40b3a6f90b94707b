"""Ranks and how they talk. Nothing outside this package imports mpi4py."""
