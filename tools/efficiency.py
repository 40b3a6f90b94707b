"""Efficiency plots and a table by phase, from scaling studies: python tools/efficiency.py DIR..."""

import sys

from sohb_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["efficiency", *sys.argv[1:]]))
