#!/usr/bin/env bash
# Installs what is missing into a virtual environment, and says what.
#
#   scripts/install.sh VENV [auto|conda|pip] [EXTRA]
#
# "auto" takes MPI, parallel HDF5 and PETSc from the first that has them: an activated environment,
# Debian or Ubuntu, and conda-forge. It falls back on pip alone.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/routes.sh

venv=$1 wish=${2:-auto} extra=${3:-}

fail() {
    echo "error: $*" >&2
    exit 2
}

case $wish in
auto) routes=(activated distribution conda pip) ;;
conda) routes=(activated conda) ;;
pip) routes=(pip) ;;
*) fail "ROUTE must be auto, conda or pip, but it is $wish." ;;
esac

make_venv() {
    local route why
    for route in "${routes[@]}"; do
        why="it failed as shown above"
        "route_$route" && echo "$route" >"$venv/.made" && return
        [ "$route" = activated ] || [ "$route" = "${routes[-1]}" ] ||
            echo "Falling back from the $route route, since $why."
    done
    fail "The $route route cannot be taken, since $why. Install micromamba or Miniforge, which" \
        "need no root, and repeat with ROUTE=conda. docs/install.md has the other routes."
}

requirements() {
    "$venv/bin/python" -c '
import sys, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
extras = [project["optional-dependencies"][name] for name in sys.argv[1:]]
print(*sum(extras, project["dependencies"]), sep="\n")' "$@"
}

loads_mpi() {
    "$venv/bin/python" -c 'import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI' 2>/dev/null
}

if [ ! -e "$venv/.made" ] || [ ! -x "$venv/bin/python" ]; then
    make_venv
elif [ ! -s "$venv/.made" ]; then # release 0.2 did not note its route
    if [ -e "$venv/constraints.txt" ]; then echo distribution; else echo pip; fi >"$venv/.made"
fi
taken=$(<"$venv/.made")
again="To change that, delete it, or name another folder with VENV=."
if [[ " ${routes[*]} " != *" $taken "* ]]; then
    echo "warning: ROUTE=$wish is not used, since $venv was made by the $taken route. $again" >&2
elif [ "$taken" != activated ] && [ "$wish" != pip ] && prefix=$(activated_stack); then
    echo "warning: $prefix is not used, since $venv was made by the $taken route. $again" >&2
fi

if [ "$extra" = test ] && ! command -v chromedriver >/dev/null; then
    { [[ $taken = distribution || $taken = pip ]] && apt_install chromium chromium-driver; } ||
        echo "Without Chromium and its driver, the report's tests are skipped."
fi

stamp="$venv/.installed-${extra:-base}"
if [ ! "$stamp" -nt pyproject.toml ]; then
    pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check)
    wanted=$(requirements plot export $extra)
    if [ "$taken" != pip ]; then
        # Debian's h5py goes by another name, so pip would put a serial wheel in front of it.
        wanted=$(grep -v '^h5py' <<<"$wanted")
        pip+=(--constraint "$venv/constraints.txt")
    fi
    echo "Installing with pip into $venv, where missing:" $wanted
    "${pip[@]}" $wanted
    # mpi4py's wheel seeks libmpi on the loader's path, so an mpiexec on PATH proves nothing.
    if [ "$taken" = pip ] && ! { command -v mpiexec >/dev/null && loads_mpi; }; then
        echo "Installing the mpich wheel, since there is no MPI that mpi4py loads."
        "${pip[@]}" mpich
    fi
    "${pip[@]}" --no-deps --editable .
    touch "$stamp"
fi
