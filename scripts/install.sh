#!/usr/bin/env bash
# Installs what is missing into a virtual environment, and says what.
#
#   scripts/install.sh VENV [auto|conda|pip] [EXTRA]
#
# "auto" takes MPI, parallel HDF5 and PETSc from the first that has them: an activated environment,
# Debian or Ubuntu, and conda-forge. It falls back on pip alone. A route counts only once a tiny run
# has worked on it. Like every script that users run, this one must work in macOS's bash 3.2.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/routes.sh

venv=$1 wish=${2:-auto} extra=${3:-}

fail() {
    echo "error: $*" >&2
    exit 2
}

case $wish in
auto) routes="activated distribution conda pip" ;;
conda) routes="activated conda" ;;
pip) routes=pip ;;
*) fail "ROUTE must be auto, conda or pip, but it is $wish." ;;
esac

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

# Whether the environment imports the package from here. -I hides the current folder and PYTHONPATH.
# Of a checkout that was removed, only a folder of cases is left, which has no origin.
uses_this_checkout() {
    "$venv/bin/python" -I -c '
import importlib.util, os, sys
origin = getattr(importlib.util.find_spec("sohb_mpi"), "origin", None)
sys.exit(not (origin and os.path.samefile(origin, "sohb_mpi/__init__.py")))'
}

# Has pip add the project and its libraries to what the route $1 has provided.
fill_venv() {
    local route=$1 stamp="$venv/.installed-${extra:-base}" wanted
    local pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check)
    [ ! "$stamp" -nt pyproject.toml ] || return 0
    why="pip failed as shown above"
    wanted=$(requirements plot export $extra) || return
    if [ "$route" != pip ]; then
        # Debian's h5py goes by another name, so pip would put a serial wheel in front of it.
        wanted=$(grep -v '^h5py' <<<"$wanted")
        pip+=(--constraint "$venv/constraints.txt")
    fi
    echo "Installing with pip into $venv, where missing:" $wanted
    "${pip[@]}" $wanted || return
    # mpi4py's wheel seeks libmpi on the loader's path, so an mpiexec on PATH proves nothing.
    if [ "$route" = pip ] && ! { command -v mpiexec >/dev/null && loads_mpi; }; then
        echo "Installing the mpich wheel, since there is no MPI that mpi4py loads."
        "${pip[@]}" mpich || return
    fi
    "${pip[@]}" --no-deps --editable . && touch "$stamp"
}

try_a_run() {
    echo "Trying a tiny run on two ranks. It compiles the kernels, which takes about a minute."
    why="a tiny run failed as shown above"
    "$venv/bin/python" scripts/trial_run.py && touch "$venv/.works"
}

make_venv() {
    local route
    for route in $routes; do
        # What a failed route leaves would spoil the next. Only a folder with this mark is cleared,
        # since any other may hold the user's own packages.
        [ ! -e "$venv/.unfinished" ] || rm -rf "$venv"
        [ -e "$venv" ] || { mkdir -p "$venv" && touch "$venv/.unfinished"; } || true
        rm -f "$venv"/.installed-* "$venv/.works" || true
        why="it failed as shown above"
        if "route_$route"; then
            if fill_venv "$route" && try_a_run; then
                echo "$route" >"$venv/.made"
                rm -f "$venv/.unfinished"
                return
            fi
            [ -e "$venv/.unfinished" ] ||
                fail "The $route route does not work in $venv, since $why. That folder was there" \
                    "before, so it is not cleared for another route. $again"
        elif [ "$route" = activated ] && ! activated_stack >/dev/null; then
            continue # there is none, which is no news
        fi
        [ "$route" = "${routes##* }" ] || echo "Falling back from the $route route, since $why."
    done
    fail "The $route route cannot be taken, since $why. Install micromamba or Miniforge, which" \
        "need no root, and repeat with ROUTE=conda. docs/install.md has the other routes."
}

# Brings an environment of an earlier `make` up to date. Earlier releases tried no run on theirs.
update_venv() {
    if [ "$taken" = distribution ] && [ ! -e "$venv/.works" ]; then
        apt_install $DEBIAN_PACKAGES || echo "apt could not install them; trying without."
    fi
    if ! uses_this_checkout; then
        echo "$venv does not use this checkout, so sohb_mpi is installed again from $PWD."
        rm -f "$venv"/.installed-* # they vouch for another checkout's requirements
    fi
    fill_venv "$taken" || fail "$venv could not be brought up to date, since $why."
    uses_this_checkout || fail "$venv still imports another sohb_mpi than that of $PWD. $again"
    [ -e "$venv/.works" ] || try_a_run || fail "$venv does not work, since $why. $again"
}

again="Delete it, or name another folder with VENV=, and repeat the command."
[ -e "$venv/.made" ] && [ -x "$venv/bin/python" ] || make_venv
if [ ! -s "$venv/.made" ]; then # release 0.2 did not note its route
    if [ -e "$venv/constraints.txt" ]; then echo distribution; else echo pip; fi >"$venv/.made"
fi
taken=$(<"$venv/.made")
if [[ " $routes " != *" $taken "* ]]; then
    echo "warning: ROUTE=$wish is not used, since $venv was made by the $taken route. $again" >&2
elif [ "$taken" != activated ] && [ "$wish" != pip ] && prefix=$(activated_stack); then
    echo "warning: $prefix is not used, since $venv was made by the $taken route. $again" >&2
fi
update_venv
if [ -f "$venv/bin/activate" ] &&
    ! (source "$venv/bin/activate" 2>/dev/null && [ "$VIRTUAL_ENV" -ef "$venv" ]); then
    echo "warning: $venv was moved or copied, so its bin/activate leads to the old place. $again" >&2
fi

if [ "$extra" = test ] && ! command -v chromedriver >/dev/null; then
    { [[ $taken = distribution || $taken = pip ]] && apt_install chromium chromium-driver; } ||
        echo "Without Chromium and its driver, the report's tests are skipped."
fi
if [ "$extra" = test ] && ! command -v firefox-esr >/dev/null; then
    # Without Mesa's libraries, Firefox has no WebGL.
    { [[ $taken = distribution || $taken = pip ]] && apt_install firefox-esr libegl1 libgl1 libgl1-mesa-dri; } ||
        echo "Without Firefox, the pages are tested in Chromium only."
fi
