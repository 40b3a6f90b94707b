"""The evidence that the solvers follow the theory and each other: `sohb-mpi validate`."""
