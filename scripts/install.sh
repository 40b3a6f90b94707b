#!/usr/bin/env bash
# Installs what is missing into a virtual environment, and says what.
#
#   scripts/install.sh VENV [auto|pip] [EXTRA]
#
# "auto" takes MPI, parallel HDF5 and PETSc from Debian or Ubuntu, and falls back on pip alone.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/apt.sh

venv=$1 route=${2:-auto} extra=${3:-}
packages=(openmpi-bin python3-mpi4py python3-h5py-mpi python3-petsc4py python3-petsc4py-real
    python3-scipy python3-venv)

is_new_enough() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

distribution_will_do() {
    [ "$route" = auto ] || return 1
    { [ -x /usr/bin/python3 ] || apt_install python3; } &&
        is_new_enough /usr/bin/python3 && apt_install "${packages[@]}"
}

make_distribution_venv() {
    # The distribution's own Python: the first on PATH may not see its packages.
    /usr/bin/python3 -m venv --system-site-packages "$venv"
    # Its compiled packages depend on these, so pip must not replace them.
    /usr/bin/python3 -I -c '
import mpi4py, numpy, scipy
for module in mpi4py, numpy, scipy:
    print(f"{module.__name__}=={module.__version__}")' >"$venv/constraints.txt"
    # Another MPI may come first on PATH, as conda's does.
    for name in mpiexec mpirun; do
        printf '#!/bin/sh\nexec /usr/bin/%s.openmpi "$@"\n' $name >"$venv/bin/$name"
        chmod +x "$venv/bin/$name"
    done
}

make_plain_venv() {
    echo "Using pip alone: h5py will be serial, and there will be no PETSc."
    for python in python3 python3.13 python3.12 python3.11; do
        is_new_enough $python || continue
        $python -m venv "$venv" >/dev/null 2>&1 && return
        # Debian's Python has no ensurepip without python3-venv, but an outer pip can fill in.
        $python -m venv --without-pip "$venv" &&
            $python -m pip --python "$venv/bin/python" install -q pip && return
    done
    echo "error: found no Python 3.11 or newer that can make a virtual environment with pip." \
        "Install one (on Debian or Ubuntu, the package python3-venv) and put it on PATH." >&2
    exit 1
}

requirements() {
    "$venv/bin/python" -c '
import sys, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
extras = [project["optional-dependencies"][name] for name in sys.argv[1:]]
print(*sum(extras, project["dependencies"]), sep="\n")' "$@"
}

if [ ! -e "$venv/.made" ] || [ ! -x "$venv/bin/python" ]; then
    if distribution_will_do; then make_distribution_venv; else make_plain_venv; fi
    touch "$venv/.made"
fi

if [ "$extra" = test ] && ! command -v chromedriver >/dev/null; then
    apt_install chromium chromium-driver || echo "Without Chromium, the report's tests are skipped."
fi

stamp="$venv/.installed-${extra:-base}"
if [ ! "$stamp" -nt pyproject.toml ]; then
    pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check)
    if [ -e "$venv/constraints.txt" ]; then
        # Debian's h5py goes by another name, so pip would put a serial wheel in front of it.
        wanted=$(requirements plot export $extra | grep -v '^h5py')
        pip+=(--constraint "$venv/constraints.txt")
    elif command -v mpiexec >/dev/null; then
        wanted=$(requirements plot export $extra)
    else
        wanted=$(requirements plot export $extra mpich)
    fi
    echo "Installing with pip into $venv, where missing:" $wanted
    "${pip[@]}" $wanted
    "${pip[@]}" --no-deps --editable .
    touch "$stamp"
fi
