#!/bin/bash -l
# Runs a case to its end over as many jobs as it takes. The arguments are those of
# `python -m sohb_mpi.run`, and must include --output. Start it through jobscripts/submit.
#SBATCH --job-name=sohb_mpi
#SBATCH --requeue
#SBATCH --open-mode=append
source "${SOHB_JOBSCRIPTS:?start this script through jobscripts/submit}/environment.sh"
activate

until_done python -m sohb_mpi.run "$@" --resume
