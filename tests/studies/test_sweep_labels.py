"""A sweep's labels are what ran, and its figure shows its table."""

from pathlib import Path

import numpy as np
import pytest
from helpers import command
from scipy.stats import sem

from sohb_mpi import open_run

FROM_A_FILE = "--set initial.state=file --set initial.path=start.npz"
DECAY = (
    "--solver kinetic --set grid.cells=[1,1,1] --set model.nu=0 --set initial.concentration=5 "
    "--set kinetic.degree=4 --set time.end=1 --set output.frames_every=1"
)


def save_agents(position=0.1):
    np.savez("start.npz", position=np.full((5, 3), position), orientation=np.eye(4)[[0] * 5])


def test_a_key_that_the_start_file_decides_is_refused(sweep):
    save_agents()
    assert sweep(f"{FROM_A_FILE} --vary ibm.agents=5,10") == 2
    assert "ibm.agents cannot give 10" in sweep.err
    assert sweep(f"{FROM_A_FILE} --vary initial.concentration=1,2") == 2
    assert "initial.concentration cannot change the run" in sweep.err
    np.savez("start.npz", density=np.ones((4, 1, 1)), orientation=np.full((4, 1, 1, 4), 0.5))
    assert sweep(f"{FROM_A_FILE} --solver sohb --vary grid.cells=[6,1,1],[8,1,1]") == 2
    assert "grid.cells cannot give [6, 1, 1]" in sweep.err
    assert not Path("s").exists()


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--vary sohb.cfl=0.4", '--vary sohb.cfl changes nothing, since solver is "ibm"'),
        ("--vary model.radius=0.1,0.2 --vary solver=ibm,sohb", "at 2 of the 4 points"),
        ("--vary model.nu=5 --set model.nu=7", "--set model.nu is not used"),
        ("--vary model.nu=5 --set initial.tilt=7", "initial.tilt is not used"),
        ("--vary initial.path=start.npz,./s/../start.npz --set initial.state=file", "same state"),
        (f"--vary model.nu=5 {FROM_A_FILE}", "outside the box"),
    ],
)
def test_a_warning_comes_once_and_before_any_run(sweep, flags, warning):
    save_agents(position=0.7)
    Path("s").mkdir()
    assert sweep(f"{flags} --part 9 10") == 0
    assert (sweep.err.count(warning), sweep.finished) == (1, 0)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary model.nu=5,6,5.0", "twice"),
        ("--vary model.nu=5,[5,0]", "twice"),
        ("--vary model.nu=5,6 --vary model.kernel=tent,TENT --continuation up", "twice"),
        ("--vary model={nu=1},{nu=2}", "a key of its own"),
        (f"--vary model.nu=5 --seeds 2 --set seed={2**63 - 1}", f"at most {2**63 - 2}"),
        (f"--vary model.nu=5,6 --continuation up --set seed={2**63 - 9}", "largest seed"),
        (f"--vary model.nu=5 {FROM_A_FILE}", "start.npz does not exist"),
        ("--vary model.nu=5,6 --set python.nu=rate", "python.nu"),
    ],
)
def test_a_sweep_that_would_mislead_is_refused(sweep, flags, cause):
    assert sweep(flags) == 2
    assert cause in sweep.err
    assert not Path("s").exists()


def test_a_later_seed_that_repeats_the_noise_of_the_start_is_named(sweep):
    assert command("run", "case.toml", "--set=seed=3", "--output=r") == 0
    flags = "--vary model.nu=5 --set initial.state=file --set initial.path=r --part 9 10"
    assert (sweep(f"{flags} --seeds 2"), sweep.err) == (0, "")
    assert sweep(f"{flags} --seeds 3") == 0
    assert "--seeds includes seed = 3" in sweep.err


def test_a_solver_without_noise_runs_once_and_keeps_its_own_error(sweep):
    rows = sweep.table("--vary solver=ibm,sohb --seeds 3 --set initial.state=blob")
    assert [(row["solver"], row["seed"]) for row in rows] == [
        *(("ibm", seed) for seed in "123"),
        ("sohb", "1"),
    ]
    assert "--seeds gives no new samples" in sweep.err
    orders = [float(row["order"]) for row in rows]
    line, _, (bars,) = sweep.figures[0].axes[0].containers[0]
    assert list(line.get_ydata()) == pytest.approx([np.mean(orders[:3]), orders[3]])
    errors = [np.ptp(segment[:, 1]) / 2 for segment in bars.get_segments()]
    assert errors == pytest.approx([sem(orders[:3]), float(rows[3]["order_error"])], abs=1e-15)


def test_a_continuation_names_the_direction_and_the_seed_that_ran(sweep):
    rows = sweep.table("--vary model.nu=8,6,6 --continuation up-down --set seed=7")
    assert [row["direction"] for row in rows] == ["down"] * 4 + ["up"]
    seeds = [open_run(folder).case.seed for folder in sorted(Path("s/runs").iterdir())]
    assert [(row["seed"], int(row["run_seed"])) for row in rows] == [("7", seed) for seed in seeds]


def test_the_mean_of_a_decay_and_its_curve(sweep):
    """With no alignment the order falls as exp(−2Dt), and the trapezoid errs by (2D·h)²/12."""
    rows = sweep.table(f"{DECAY} --vary model.diffusion=2,0.5,1 --last 0.65")
    start = open_run("s/runs/point-0000-seed-000").observables["order"][0]
    rates = 2 * np.array([2, 0.5, 1])
    exact = start * (np.exp(-0.35 * rates) - np.exp(-rates)) / (0.65 * rates)
    assert [float(row["order"]) for row in rows] == pytest.approx(exact, rel=6e-4)
    line = sweep.figures[0].axes[0].containers[0][0]
    assert list(line.get_xdata()) == [0.5, 1, 2]
    assert list(line.get_ydata()) == [float(rows[n]["order"]) for n in (1, 2, 0)]


def test_a_runs_own_warning_comes_with_every_table(sweep):
    flags = f"{DECAY} --set kinetic.degree=2 --vary model.diffusion=1,2"
    for _ in range(2):
        sweep.table(flags)
        assert "point-0000-seed-000 and 1 more run(s): At t = 0, last_degree_energy" in sweep.err


def test_an_infinite_value_has_a_place_on_the_axis(sweep):
    sweep.table("--vary initial.concentration=2,inf")
    assert list(sweep.figures[0].axes[0].containers[0][0].get_xdata()) == ["2.0", "inf"]
