"""Reading runs back: diagnostics, comparisons and exports. Nothing here needs MPI."""
