#!/bin/bash -l
# A strong scaling study within one allocation. The arguments are those of `sohb-mpi scaling strong`.
# Start it through jobscripts/submit.
#SBATCH --job-name=sohb_mpi-strong
#SBATCH --exclusive
source "${SOHB_JOBSCRIPTS:?start this script through jobscripts/submit}/environment.sh"
activate
scaling_study strong "$@"
