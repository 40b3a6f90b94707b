"""What the program that started this process says about the job."""

import os
from pathlib import Path
from typing import NamedTuple

import psutil


class Launcher(NamedTuple):
    """A program such as mpirun, with this process's rank and the number that it started."""

    name: str
    rank: int
    size: int


OPEN_MPI = "Open MPI's mpirun"

# SLURM comes last: inside a job, an mpirun's processes inherit the variables of its helper step.
_VARIABLES = (
    (OPEN_MPI, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun)", "PMI_RANK", "PMI_SIZE"),
    ("SLURM's srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_COMMANDS = {"mpirun", "mpiexec", "orterun", "prterun", "prte"}
_HELPERS = {"orted", "prted", "hydra_pmi_proxy"}


def find_launcher() -> Launcher | None:
    """Return the launcher that the environment names, or None for a process on its own."""
    if typed_in_a_slurm_shell():
        return None
    for name, rank_variable, size_variable in _VARIABLES:
        rank, size = os.environ.get(rank_variable, ""), os.environ.get(size_variable, "")
        if rank.isdecimal() and size.isdecimal():
            return Launcher(name, int(rank), int(size))
    return None


def typed_in_a_slurm_shell() -> bool:
    """Return whether this command comes from the prompt of `srun --pty bash` or of `salloc`.

    It then has the variables of that shell's step, and is not one of its tasks.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" not in os.environ or not task.isdecimal():
        return False
    try:
        # Only an interactive shell starts each command in a process group of its own.
        if not psutil.Process(int(task)).terminal() or os.getpgid(int(task)) == os.getpgrp():
            return False
        names = {parent.name().partition(".")[0] for parent in psutil.Process().parents()}
    except (OSError, psutil.Error):
        return False
    return not names & (_COMMANDS | _HELPERS)


def launched_with_others() -> bool:
    """Return whether this process is one of several ranks. This does not start MPI."""
    launcher = find_launcher()
    return launcher is not None and launcher.size > 1


def launcher_prints_to_terminal() -> bool:
    """Return whether the mpirun above this process has a terminal as its standard output.

    A rank's own says nothing: Open MPI always gives it a pseudo-terminal, and MPICH a pipe.
    """
    try:
        for parent in psutil.Process().parents():
            if parent.name().partition(".")[0] in _COMMANDS:
                output = str(Path(f"/proc/{parent.pid}/fd/1").readlink())
                return output.startswith(("/dev/pts/", "/dev/tty"))
    except (OSError, psutil.Error):
        pass
    return False
