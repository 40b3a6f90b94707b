#!/bin/bash -l
# A weak scaling study within one allocation. The arguments are those of `sohb-mpi scaling weak`.
# Start it through jobscripts/submit.
#SBATCH --job-name=sohb_mpi-weak
#SBATCH --exclusive
source "${SOHB_JOBSCRIPTS:?start this script through jobscripts/submit}/environment.sh"
activate
scaling_study weak "$@"
