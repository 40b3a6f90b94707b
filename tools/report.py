"""One HTML page about a run: python tools/report.py RUN"""

import sys

from sohb_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["report", *sys.argv[1:]]))
