#!/bin/bash -l
# Builds the virtual environment of site.sh against the site's MPI, HDF5 and PETSc. Run it on a
# login node, since it downloads packages.
set -eo pipefail
SOHB_JOBSCRIPTS=$(cd "$(dirname "$0")" && pwd)
source "$SOHB_JOBSCRIPTS/environment.sh"
load_modules
export MPICC=${MPICC:-mpicc}
command -v "$MPICC" >/dev/null || {
    echo "error: there is no $MPICC. Add the site's MPI to MODULES in site.sh, or set MPICC there." >&2
    exit 2
}

python3 -m venv "$VENV"
pip=("$VENV/bin/python" -m pip install --no-cache-dir)  # a cached build may be for other modules
"${pip[@]}" --upgrade setuptools wheel Cython pkgconfig numba
"${pip[@]}" --no-binary mpi4py mpi4py
# Without isolation, or h5py would build an mpi4py of its own. It finds HDF5 by HDF5_DIR or pkg-config.
CC=$MPICC HDF5_MPI=ON "${pip[@]}" --no-binary h5py --no-build-isolation h5py

header=$PETSC_DIR/include/petscversion.h
if [ -f "$header" ]; then
    version=$(awk '/define PETSC_VERSION_(MAJOR|MINOR) / {printf "%s.", $3}' "$header")
    "${pip[@]}" --no-deps "petsc4py==$version*" ||
        echo "warning: petsc4py did not build, so the sohb solver will run as one process only." >&2
fi
"${pip[@]}" "$SOHB_JOBSCRIPTS/..[plot,export]"
"$VENV/bin/sohb-mpi" doctor
