#!/bin/bash -l
# Runs a case to its end over as many jobs as it takes. The arguments are those of
# `python -m sohb_mpi.run`, and must include --output. Start it through jobscripts/submit.
#SBATCH --job-name=sohb_mpi
#SBATCH --requeue
#SBATCH --open-mode=append
source "${SOHB_JOBSCRIPTS:?start this script through jobscripts/submit}/environment.sh"
activate

"${LAUNCHER[@]}" python -m sohb_mpi.run "$@" --resume
status=$?
# 75 is a stop with a checkpoint. A job that was cancelled is no longer RUNNING, and stays ended.
if [ $status -eq 75 ] && [ "$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%T)" = RUNNING ]; then
    echo "Requeueing job $SLURM_JOB_ID"
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
