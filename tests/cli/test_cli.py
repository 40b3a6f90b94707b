"""The commands, in one process."""

import re

import pytest
from helpers import SMALL_FLAGS, assert_same_bits, python, run_command, simulate

from sohb_mpi import open_run
from sohb_mpi.cli.main import main

NO_MPI = (
    "import sys; sys.modules['mpi4py'] = None; from sohb_mpi.cli.main import main; sys.exit(main())"
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_prints_plain_progress_and_timings_and_logs_them(tmp_path):
    result = run_command("helix", *SMALL_FLAGS, "--set", "model.kernel=tent", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert len(re.findall(r"^ *\d+%  t = ", result.stdout, re.MULTILINE)) == 10
    assert re.search(r"[\d,]+ agent-steps per second", result.stdout)
    assert re.search(r"min +mean +max\n +compile", result.stdout)
    assert result.stdout.endswith(f"{tmp_path}/results/run-001\n")
    assert (tmp_path / "results/run-001/run.log").read_text() == result.stdout
    assert open_run("results/run-001").case.model.kernel == "tent"


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["mil"], "Did you mean mill"),
        (["--frobnicate"], "--frobnicate"),
        (["--set", "model.nu"], "model.nu"),
        (["--set", "model.nuu=1"], "Did you mean model.nu"),
        (["--set", "ibm.agents=many"], "ibm.agents"),
        (["--set", "model.radius=0.6"], "model.radius"),
        (["--set", "ibm.agents=9e8"], "ibm.agents is too large for the memory"),
        (["--set", "ibm.agents=5e10"], "ibm.agents .* too large for the memory"),
        (["--set", "grid.cells=[9000,9000,9000]"], "grid.cells is too large for the memory"),
        (
            ["--set", "time.end=1e6", "--set", "output.frames_every=0.004"],
            "disk.*output.frames_every",
        ),
        (["--set", "initial.state=file", "--set", "initial.path=absent.csv"], "initial.path"),
        (["--solver", "vicsek"], "solver"),
        (["--output", "/dev/null/out"], "--output"),
        (["--output", "x" * 300, *SMALL_FLAGS], "--output"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(tmp_path, capsys, arguments, named):
    assert main(["run", *arguments]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert re.match(f"error: .*{named}", message)
    assert not list(tmp_path.iterdir())


def test_a_dry_run_describes_the_run_and_writes_nothing(tmp_path, capsys):
    assert main(["run", "--dry-run", "--set", "ibm.dt=0.01"]) == 0
    out, err = capsys.readouterr()
    for line in (
        "agents +1,000,000",
        "neighbours per agent +100",
        "steps +100 ",
        "1 x 1 x 1",
        "memory per rank",
        "output size",
    ):
        assert re.search(line, out)
    assert err.startswith("warning: ibm.dt")
    assert not list(tmp_path.iterdir())


def test_a_printed_case_can_be_saved_and_run(tmp_path, capsys):
    assert main(["cases"]) == 0
    names = {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert {"demo", "flock", "disorder", "mill", "helix", "tilted"} <= names
    main(["cases", "helix"])
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    assert_same_bits(simulate(tmp_path / "a", "mine.toml"), simulate(tmp_path / "b", "helix"))


def test_without_mpi_one_process_runs_and_the_doctor_names_the_cure(tmp_path):
    assert (
        python("-c", NO_MPI, "run", "mill", *SMALL_FLAGS, "--output", "a", cwd=tmp_path).returncode
        == 0
    )
    assert_same_bits(open_run("a"), simulate(tmp_path / "b"))
    doctor = python("-c", NO_MPI, "doctor", cwd=tmp_path)
    assert doctor.returncode == 0
    assert re.search(r"missing +MPI.*pip\s+install\s+mpich", doctor.stdout, re.DOTALL)


def test_importing_and_reading_load_neither_mpi_nor_numba(tmp_path):
    simulate(tmp_path / "a")
    script = (
        "import sys, sohb_mpi; sohb_mpi.open_run('a').frames[0].position;"
        "print({'mpi4py.MPI', 'petsc4py', 'numba'} & set(sys.modules));"
        "print(sys.excepthook is sys.__excepthook__)"
    )
    assert python("-c", script, cwd=tmp_path).stdout == "set()\nTrue\n"
