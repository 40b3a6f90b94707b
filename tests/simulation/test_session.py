"""Runs leave nothing behind in a Python session, and a closed pipe costs them nothing."""

import errno
import gc
import os
import signal
import subprocess
import sys
import weakref

import psutil
import pytest
from helpers import SMALL, SMALL_FLAGS, command, python, simulate

from sohb_mpi import Simulation, Stopped, load_case, open_run
from sohb_mpi.parallel.world import describe_failure
from sohb_mpi.signals import noting_signals
from sohb_mpi.simulation.streams import call_with_forgiving_output

SOLVERS = ["ibm", "sohb", "kinetic"]


def interrupted_at(moment):
    def press_ctrl_c(flock):
        if flock.time == moment:
            signal.raise_signal(signal.SIGINT)

    return load_case("mill", SMALL | {"python.observer": press_ctrl_c})


@pytest.mark.parametrize(("moment", "status"), [(0, "stopped"), (0.02, "finished")])
def test_a_signal_stops_its_own_run_and_no_other(tmp_path, moment, status):
    handler = signal.getsignal(signal.SIGINT)
    first = Simulation(interrupted_at(moment), tmp_path / "a", quiet=True)
    assert simulate(tmp_path / "b").record["status"] == "finished"
    with pytest.raises(Stopped, match="SIGINT"):
        first.run()
    assert open_run(tmp_path / "a").record["status"] == status
    assert simulate(tmp_path / "c").record["status"] == "finished"
    assert signal.getsignal(signal.SIGINT) == handler


def test_within_a_command_a_late_signal_stops_its_next_run(tmp_path):
    with noting_signals():
        Simulation(interrupted_at(0.02), tmp_path / "a", quiet=True).run()
        with pytest.raises(Stopped):
            simulate(tmp_path / "b")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_finished_run_holds_neither_its_state_nor_a_file(tmp_path, solver):
    case = load_case("flock", SMALL | {"solver": solver, "kinetic.degree": 3})
    Simulation(case, tmp_path, quiet=True).run()  # which starts MPI and PETSc
    descriptors = psutil.Process().num_fds()
    simulation = Simulation(case, tmp_path, overwrite=True, quiet=True)
    state = weakref.ref(simulation._life.solver)
    gc.disable()
    try:
        simulation.run()
        assert state() is None
    finally:
        gc.enable()
    assert psutil.Process().num_fds() <= descriptors
    last_row = {name: column[-1] for name, column in open_run(tmp_path).observables.items()}
    assert simulation.observables() == last_row


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    simulate(tmp_path / "compiled")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert Simulation(load_case("mill", SMALL), "~/a", quiet=True).output == tmp_path / "home/a"


def test_starting_mpi_leaves_the_environment_as_it_was(tmp_path):
    script = (
        "import subprocess; from sohb_mpi.parallel import dmda, world\n"
        "def seen(): return set(subprocess.check_output(['env', '-0']).split(b'\\0'))\n"
        "before = seen(); world.connect(); dmda.load_petsc(); print(seen() ^ before)\n"
        "print(subprocess.call(['mpiexec', '-n', '2', 'true']))"
    )
    assert python("-c", script, cwd=tmp_path).stdout == "set()\n0\n"


@pytest.fixture
def _unread_streams(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(os.dup(writer), "w") as output, os.fdopen(writer, "w", 1) as errors:
        monkeypatch.setattr(sys, "stdout", output)
        monkeypatch.setattr(sys, "stderr", errors)
        yield
        monkeypatch.undo()


def test_commands_finish_when_nobody_reads_them(tmp_path, request):
    request.getfixturevalue("_unread_streams")
    assert (
        command("run", "mill", *SMALL_FLAGS, "--set=model.radius=0.02", "--output", tmp_path) == 0
    )
    assert open_run(tmp_path).record["status"] == "finished"
    assert (command("cases"), command("cases", "absent")) == (0, 2)


def test_a_simulation_finishes_when_nobody_reads_it(tmp_path, request):
    request.getfixturevalue("_unread_streams")
    Simulation(load_case("mill", SMALL | {"model.radius": 0.02}), tmp_path).run()
    assert "Finished" in (tmp_path / "run.log").read_text()


def test_a_launched_program_does_not_meet_the_closed_pipe(request):
    request.getfixturevalue("_unread_streams")
    assert call_with_forgiving_output(["sh", "-c", "seq 100000 && exit 7"]) == 7


@pytest.mark.parametrize("redirection", ["| true", ">&-"])
def test_a_process_ends_silently_when_nobody_reads_it(redirection):
    line = ["sh", "-c", f'"$0" -m sohb_mpi cases {redirection}', sys.executable]
    result = subprocess.run(line, capture_output=True, text=True, timeout=300)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("error", "is_blamed"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), True),
        (OSError(f"Can't write data (errno = {errno.EDQUOT}, error message = '...')"), True),
        (OSError(errno.EACCES, "Permission denied", "out/run.log"), False),
        (OSError("Unable to open file (truncated file)"), False),
    ],
)
def test_the_disk_is_blamed_only_when_it_is_full(error, is_blamed):
    assert ("full" in describe_failure(error)) == is_blamed
