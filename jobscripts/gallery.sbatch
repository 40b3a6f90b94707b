#!/bin/bash -l
# Runs a script of the gallery at the paper's size, over as many jobs as it takes. The first
# argument is its name, as in bands, and the rest go to it. Start it through jobscripts/submit.
#SBATCH --job-name=sohb_mpi-gallery
#SBATCH --requeue
#SBATCH --open-mode=append
source "${SOHB_JOBSCRIPTS:?start this script through jobscripts/submit}/environment.sh"
activate

script=$SOHB_JOBSCRIPTS/../gallery/${1%.py}.py
[ -f "$script" ] || {
    echo "error: after gallery, name one of its scripts, such as bands." >&2
    exit 2
}
until_done python "$script" --size paper "${@:2}"
