"""`python -m sohb_mpi.run`, the same as `sohb-mpi run`."""

import sys

from sohb_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
