# Everything that differs from one cluster to the next. The other scripts read it from here.

# Options for sbatch, such as: --account=flocks --partition=compute --time=24:00:00
SBATCH_SITE_OPTIONS=(--time=24:00:00)

# Cores for each rank, which runs a thread on each. --cpus-per-task=N to `submit` overrides it.
# They are whole cores, and not hardware threads, if the job gives --ntasks or --ntasks-per-node.
CPUS_PER_TASK=1

# Modules for Python 3.11 or newer, MPI, parallel HDF5 and PETSc, such as: python openmpi hdf5 petsc
MODULES=()

# The virtual environment, on a disk that the compute nodes see. build_environment.sh fills it.
VENV=$HOME/sohb_mpi-env

# How ranks are started. `srun --mpi=list` shows the choices. mpirun would not pass signals on.
# Several ranks need the --mpi option that their MPI speaks, and a single one needs none.
LAUNCHER=(srun --mpi=pmix)

# Seconds before the time limit at which a run is told to stop: enough for a step and a checkpoint.
WARNING_SECONDS=300

# Lustre and NFS often refuse HDF5's locks, and runs do not rely on them.
export HDF5_USE_FILE_LOCKING=FALSE
