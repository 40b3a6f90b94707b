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
}

# On 1, 2, 4, ... ranks and then the whole allocation, unless the arguments give --ranks.
scaling_study() {
    local kind=$1 ranks=() count
    shift
    for ((count = 1; count < SLURM_NTASKS; count *= 2)); do ranks+=("$count"); done
    python -m sohb_mpi scaling --ranks "${ranks[@]}" "$SLURM_NTASKS" \
        --launcher "${LAUNCHER[*]} --distribution=block,Pack" "$kind" "$@"
}
