#!/usr/bin/env bash
# Installs the codes that the benchmarks compare with, apart from the project's own environment.
set -euo pipefail
cd "$(dirname "$0")"
source ../scripts/apt.sh

# SiSyPHE's pykeops compiles its kernels as it runs.
apt_install lammps g++ python3-dev python3-venv || {
    echo "error: the peers need Debian's or Ubuntu's lammps, g++, python3-dev and python3-venv." >&2
    exit 1
}
if [ ! .peers/.installed -nt peers/requirements.txt ]; then
    echo "Installing with pip into benchmarks/.peers:" $(cat peers/requirements.txt)
    /usr/bin/python3 -m venv .peers
    .peers/bin/pip install --quiet --requirement peers/requirements.txt
    touch .peers/.installed
fi
