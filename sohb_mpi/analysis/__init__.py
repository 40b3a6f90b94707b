"""Reading runs back. Nothing here needs MPI."""
