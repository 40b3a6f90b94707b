# Sourced by the other scripts. SOHB_SITE may name another settings file than site.sh.

source "${SOHB_SITE:-$SOHB_JOBSCRIPTS/site.sh}"

load_modules() {
    [ ${#MODULES[@]} -eq 0 ] || module load "${MODULES[@]}"
}

activate() {
    load_modules
    [ -x "$VENV/bin/python" ] || {
        echo "error: $VENV has no Python. Run jobscripts/build_environment.sh, or set VENV in site.sh." >&2
        exit 2
    }
    export PATH="$VENV/bin:$PATH"
    # From release 22.05 on, srun may not take --cpus-per-task from the job. It does read this.
    [ -z "$SLURM_CPUS_PER_TASK" ] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK
    # Sites often set it to 1 for every job, which would leave the other cores idle.
    export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}
}

# Launches a command, and requeues the job if it stopped with a checkpoint, which is status 75.
until_done() {
    "${LAUNCHER[@]}" "$@"
    local status=$? job=$SLURM_JOB_ID
    # A bare id would stand for the whole array.
    [ -z "$SLURM_ARRAY_TASK_ID" ] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    # A job that was cancelled is no longer RUNNING, and stays ended.
    if [ $status -eq 75 ] && [ "$(squeue --noheader --jobs="$job" --format=%T)" = RUNNING ]; then
        echo "Requeueing job $job"
        scontrol requeue "$job"
    fi
    exit $status
}

# On 1, 2, 4, ... ranks and then the whole allocation, unless the arguments give --ranks.
scaling_study() {
    local kind=$1 ranks=() count
    shift
    for ((count = 1; count < SLURM_NTASKS; count *= 2)); do ranks+=("$count"); done
    python -m sohb_mpi scaling --ranks "${ranks[@]}" "$SLURM_NTASKS" \
        --launcher "${LAUNCHER[*]} --distribution=block,Pack" "$kind" "$@"
}
