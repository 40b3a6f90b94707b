"""Whole jobs under mpiexec, and how they fail."""

import contextlib
import os
import pty
import subprocess
import sys

import pytest
from helpers import SMALL, SMALL_FLAGS, assert_same_bits, python, run_command, simulate

from sohb_mpi import open_run
from sohb_mpi.parallel.world import mpi_library

FAILING = f"""
import sys, sohb_mpi
from mpi4py import MPI
from sohb_mpi.ibm.solver import AgentSolver
leap = AgentSolver.leap
def failing_leap(self, *limits):
    if self.steps >= 4 and str(MPI.COMM_WORLD.rank) in sys.argv[1]:
        raise ZeroDivisionError("a fault")
    return leap(self, *limits)
AgentSolver.leap = failing_leap
sohb_mpi.Simulation(sohb_mpi.load_case("mill", {SMALL}), "out").run()
"""


def test_a_job_writes_what_one_process_writes(tmp_path):
    result = run_command("mill", *SMALL_FLAGS, "--output", "a", cwd=tmp_path, ranks=3)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("Finished") == 1
    assert "%|" not in result.stdout
    run = open_run(tmp_path / "a")
    assert run.record["writer"] in result.stdout
    assert_same_bits(run, simulate(tmp_path / "b"))


@pytest.mark.parametrize("launcher", [[], ["mpiexec", "-n", "2"]])
def test_a_terminal_gets_a_progress_bar(tmp_path, launcher):
    screen, terminal = pty.openpty()
    command = [*launcher, sys.executable, "-m", "sohb_mpi.run", *SMALL_FLAGS]
    shown = b""
    with subprocess.Popen(
        command, cwd=tmp_path, env=dict(os.environ), stdin=subprocess.DEVNULL, stdout=terminal
    ):
        os.close(terminal)
        with contextlib.suppress(OSError):  # how Linux signals the end
            while data := os.read(screen, 4096):
                shown += data
    os.close(screen)
    assert b"100%|" in shown
    assert b" left" not in shown
    assert "%|" not in (tmp_path / "results/run-001/run.log").read_text()


@pytest.mark.parametrize("failing_ranks", ["1", pytest.param("012", marks=pytest.mark.slow)])
def test_an_error_on_any_rank_ends_the_job_with_one_report(tmp_path, failing_ranks):
    result = python("-c", FAILING, failing_ranks, cwd=tmp_path, ranks=3)
    assert result.returncode != 0
    assert result.stderr.count("ZeroDivisionError: a fault") == 1
    run = open_run(tmp_path / "out")
    assert (run.record["status"], run.times.tolist()) == ("failed", [0, 0.006])


def test_a_bad_row_in_the_last_ranks_share_gets_one_message(tmp_path):
    (tmp_path / "a.csv").write_text(
        "x y z qw qx qy qz\n" + "0 0 0 1 0 0 0\n" * 8 + "0 0 0 2 0 0 0\n"
    )
    result = run_command(
        "--set=initial.state=file", "--set=initial.path=a.csv", cwd=tmp_path, ranks=3
    )
    assert result.returncode == 2
    assert result.stderr.count("Row 10 of") == 1
    assert "Traceback" not in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


@pytest.mark.parametrize("rank", ["0", "1"])
def test_a_launcher_of_another_mpi_is_refused(tmp_path, rank):
    """This copy was told that it is one of four, and its MPI finds it alone."""
    env = {"MV2_COMM_WORLD_RANK": rank, "MV2_COMM_WORLD_SIZE": "4"}
    result = run_command(*SMALL_FLAGS, cwd=tmp_path, env=env)
    assert result.returncode == 2
    assert ("belongs to another MPI" in result.stderr) == (rank == "0")
    assert not list(tmp_path.iterdir())


def test_open_mpis_launcher_is_refused_before_mpich_can_crash(tmp_path):
    if "MPICH" not in mpi_library():
        pytest.skip("needs mpi4py on MPICH")
    env = {
        "OMPI_COMM_WORLD_RANK": "0",
        "OMPI_COMM_WORLD_SIZE": "2",
        "PMIX_RANK": "0",
        "PMIX_NAMESPACE": "1",
    }
    result = run_command(*SMALL_FLAGS, cwd=tmp_path, env=env)
    assert result.returncode == 2
    assert "belongs to another MPI" in result.stderr


def test_petsc_does_not_read_the_programs_flags(tmp_path):
    script = (
        "from sohb_mpi.parallel import dmda, world; world.connect(); petsc = dmda.load_petsc();"
        "print(petsc and petsc.Options().hasName('log_view'))"
    )
    answer = python("-c", script, "-log_view", "-help", cwd=tmp_path).stdout
    if answer == "None\n":
        pytest.skip("needs petsc4py")
    assert answer == "False\n"


@pytest.mark.slow
@pytest.mark.parametrize("env", [{}, {"OMPI_MCA_io": "^ompio"}], ids=["default", "ROMIO"])
def test_a_long_output_path_with_a_colon_works(tmp_path, env):
    output = tmp_path.joinpath(*["a-folder-with-a-wordy-name"] * 11, "run-12:30")
    result = run_command("mill", *SMALL_FLAGS, "--output", output, cwd=tmp_path, ranks=2, env=env)
    assert result.returncode == 0, result.stderr
    assert_same_bits(open_run(output), simulate(tmp_path / "b"))
    assert {path.suffix for path in output.glob("*/*")} == {".h5"}


def test_mpi_is_asked_for_no_more_than_funnelled_threads(tmp_path):
    script = (
        "from sohb_mpi.cli.main import main; import sys; main(['run', *sys.argv[1:]]);"
        "from mpi4py import MPI; sys.exit(MPI.Query_thread() != MPI.THREAD_FUNNELED)"
    )
    result = python("-c", script, *SMALL_FLAGS, cwd=tmp_path, ranks=2)
    assert (result.returncode, result.stdout.count("Finished")) == (0, 1)


@pytest.mark.slow
def test_a_sweep_counts_the_memory_of_all_groups_on_a_node(tmp_path):
    script = (
        "import sys; from sohb_mpi.cli.main import main; from sohb_mpi.simulation import resources;"
        "resources.available_memory = lambda: 6e8; sys.exit(main(sys.argv[1:]))"
    )
    sweep = ["sweep", "flock", "--set=time.end=0", "--vary=model.nu=40,50", "--output=s"]
    result = python("-c", script, *sweep, "--set=ibm.agents=1500000", cwd=tmp_path, ranks=2)
    assert result.returncode == 2
    assert result.stderr.count("side by side: the 2 rank(s)") == 1
    assert not list(tmp_path.rglob("run.json"))
