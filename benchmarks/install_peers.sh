#!/usr/bin/env bash
# Installs the codes that a benchmark compares with, apart from the project's own environment.
#
#   benchmarks/install_peers.sh agents|continuum
set -euo pipefail
cd "$(dirname "$0")"
source ../scripts/apt.sh

# SiSyPHE's pykeops compiles C++ as it runs, and pip builds PyClaw from Fortran.
case $1 in
    agents) packages=(lammps g++ python3-dev python3-venv) ;;
    continuum) packages=(gfortran g++ python3-dev python3-venv) ;;
    *) echo "error: the peers are those of agents and continuum." >&2 && exit 2 ;;
esac
apt_install "${packages[@]}" || {
    echo "error: the peers need Debian's or Ubuntu's ${packages[*]}." >&2
    exit 1
}
if [ ! ".peers/.installed-$1" -nt "peers/$1.txt" ]; then
    echo "Installing with pip into benchmarks/.peers:" $(cat "peers/$1.txt")
    /usr/bin/python3 -m venv .peers
    .peers/bin/pip install --quiet --requirement "peers/$1.txt"
    touch ".peers/.installed-$1"
fi
