#!/usr/bin/env bash
# Runs the tests with the given Python: two at a time, and then the parallel ones on 8 ranks.
# Further arguments go to the first pytest.
set -euo pipefail
python=$1
shift
# One node needs no TCP transport, and a lone process no daemon.
export OMPI_MCA_btl=^tcp OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_ess_singleton_isolated=1
"$python" -m pytest -q -m "not mpi" -n 2 --dist worksteal "$@"
# Rank 0 reports. A test that fails on another rank says so there and ends the job.
mpiexec -n 8 "$python" -m pytest -q --with-mpi --capture=no -p no:cacheprovider tests/parallel
