#!/usr/bin/env bash
# Tests the built wheel in a plain virtual environment, on the newest libraries, with the mpich
# wheel and serial h5py. The tests run outside the clone, so they cannot import its source.
set -euo pipefail
cd "$(dirname "$0")/.."
clone=$PWD work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"${PYTHON:-python3}" -m venv "$work/venv"
export PATH="$work/venv/bin:$PATH" XDG_CACHE_HOME="$work/cache"
pip wheel --quiet --no-deps --wheel-dir "$work" .
wheel=$(echo "$work"/sohb_mpi-*.whl)
cp -r tests docs examples gallery jobscripts scripts tools CITATION.cff setup.cfg pyproject.toml environment.yml "$work"
mkdir "$work/benchmarks" && cp benchmarks/*.sh "$work/benchmarks"
cd "$work"

echo "The notebooks, which install a clone, with no MPI library:"
git clone --quiet "$clone" fresh
pip install --quiet ipykernel nbclient
for notebook in fresh/examples/*.ipynb; do
    MPI4PY_LIBMPI="$work/none.so" python scripts/run_notebook.py "$notebook"
done

echo "From a git URL:"
pip uninstall --quiet --yes sohb_mpi
pip install --quiet "git+file://$clone"
MPI4PY_LIBMPI="$work/none.so" sohb-mpi doctor
MPI4PY_LIBMPI="$work/none.so" sohb-mpi run helix --set time.end=0.02

echo "From the wheel, with the mpich wheel:"
pip uninstall --quiet --yes sohb_mpi
pip install --quiet "$wheel[mpich,plot,export,test]"
sohb-mpi doctor
# The libraries' versions have little bearing on the slow tests.
bash "$clone/scripts/test.sh" python quick quick-parallel
