"""Figures, movies and the report. They need the `plot` extra, and no MPI."""
