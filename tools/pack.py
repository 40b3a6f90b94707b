"""A long run in two files: python tools/pack.py RUN"""

import sys

from sohb_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["pack", *sys.argv[1:]]))
