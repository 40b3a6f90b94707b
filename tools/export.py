"""Agents for ParaView or OVITO: python tools/export.py RUN"""

import sys

from sohb_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["export", *sys.argv[1:]]))
