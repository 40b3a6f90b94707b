"""The studies of `sohb-mpi validate`, which hold the solvers against theory and each other.

Each study is a module with a function `study(lab)`. It gets its runs from the `Lab`, yields rows of
the table, and saves its figures. Throughout, κ = ν/D, and ε = 1/ν is the mean free path.
"""
