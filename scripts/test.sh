#!/usr/bin/env bash
# Runs the tests with the given Python: first as one process, then the parallel ones on 8 ranks.
set -euo pipefail
python=$1
"$python" -m pytest -q -m "not mpi"
# Rank 0 reports. A test that fails on another rank says so there and ends the job.
mpiexec -n 8 "$python" -m pytest -q --with-mpi --capture=no -p no:cacheprovider tests/parallel
