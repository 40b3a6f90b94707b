"""A GIF or MP4 of a run: python tools/movie.py RUN"""

import sys

from sohb_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["movie", *sys.argv[1:]]))
