"""Error norms and profiles of two runs: python tools/compare.py RUN [OTHER]"""

import sys

from sohb_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["compare", *sys.argv[1:]]))
