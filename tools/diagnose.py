"""Rates, winding numbers and correlations: python tools/diagnose.py RUN..."""

import sys

from sohb_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["diagnose", *sys.argv[1:]]))
