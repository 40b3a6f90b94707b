"""`python -m sohb_mpi`, the same as `sohb-mpi`."""

import sys

from sohb_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
