"""Estimate a case's parameters from tracks or from a run, and write the fitted case."""

import argparse
import math
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sohb_mpi.cli import common
from sohb_mpi.cli.common import path, print_table, warn
from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.optional import require

if TYPE_CHECKING:
    from sohb_mpi.analysis.run import Run
    from sohb_mpi.case.schema import Case
    from sohb_mpi.fitting.estimation import Fit

# Other seeds show how much one run may differ by chance. A costly case gets fewer, or none.
_MOST_OTHER_SEEDS, _THEIR_AGENT_STEPS = 4, 2 * 10**7


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `sohb-mpi fit`."""
    add = parser.add_argument
    add("run", type=path, metavar="RUN", help="a file of tracks, or a run's folder")
    add("case", metavar="CASE", help="the model, as a TOML file or a bundled case")
    add("--free", nargs="+", action="extend", required=True, metavar="KEY", help="the keys to fit")
    common.add_set_argument(parser)
    add("--no-run", action="store_true", help="do not run the fitted case for its statistics")
    add("--output", type=path, metavar="DIR", help="a new folder (default: one under results/)")
    common.add_tracks_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    """Fit, print the values, write the case and the profiles, and run that case beside the data."""
    common.refuse_launcher()
    require("matplotlib", "A figure of a fit")
    from sohb_mpi.analysis.estimates import Estimate
    from sohb_mpi.fitting import fitted
    from sohb_mpi.fitting.estimation import Fit
    from sohb_mpi.loading import load_case
    from sohb_mpi.storage.folder import new_numbered_folder
    from sohb_mpi.storage.products import write_table

    if options.output and (options.output / fitted.CASE).exists():
        raise InputError(f"{options.output} already has a {fitted.CASE}. Choose another --output.")
    case = load_case(options.case, common.read_assignments(options.set))
    run = common.read_run_or_tracks(options.run, options)
    found = Fit(run, case, [key for keys in options.free for key in keys.split(",") if key])
    for warning in found.warnings:
        warn(warning)
    estimates = {name: Estimate(value, error) for name, value, error in found.rows()}
    shown = {name: "no number" if math.isnan(x.error) else str(x) for name, x in estimates.items()}
    print_table([{"key": name, "value": text} for name, text in shown.items()])
    if not any(x.error > 0 for x in estimates.values()):
        raise InputError("The data give none of the free keys, so there is no fitted case.")

    folder = options.output or new_numbered_folder("fit")
    write_table([{"key": name} | x._asdict() for name, x in estimates.items()], folder / "fit.csv")
    since = fitted.write_case(found, folder)
    _write_profiles(found, estimates, folder)
    print(f"The fitted case is {folder / fitted.CASE}, and the profiles are beside it.", flush=True)
    if not options.no_run:
        _compare(run, since, folder)


def _write_profiles(found: "Fit", estimates: dict[str, Any], folder: Path) -> None:
    from sohb_mpi.figures.fit import profiles_figure
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table

    if profiles := found.profiles():
        rows = [
            {"key": name, "value": value, "log_likelihood": height}
            for name, profile in profiles.items()
            for value, height in zip(profile.values.tolist(), profile.heights.tolist(), strict=True)
        ]
        write_table(rows, folder / "profiles.csv")
        save(profiles_figure(profiles, estimates), folder / "profiles")


def _compare(data: "Run", since: float, folder: Path) -> None:
    """Run the file that was written, and set its statistics beside the data's."""
    from sohb_mpi.figures.fit import statistics_figure
    from sohb_mpi.figures.style import save
    from sohb_mpi.fitting import fitted
    from sohb_mpi.loading import load_case
    from sohb_mpi.parallel.communicator import Communicator
    from sohb_mpi.simulation.simulation import Simulation
    from sohb_mpi.storage.products import write_table

    try:
        case = load_case(folder / fitted.CASE)
        Simulation(case, folder / "run", comm=Communicator(), quiet=True).run()
    except SohbError as error:
        raise SohbError(f"The fit is written, but its case did not run. {error}") from None
    model, curves = common.read_run(folder / "run"), {}
    for name, argument, measure in fitted.statistics(case, since):
        try:
            curves[name, argument] = {"data": measure(data, True), "model": measure(model, False)}
        except InputError as error:
            warn(f"The statistics have no {name}. {error}")
    for seed in _other_seeds(model):
        _add_seed(curves, case, seed, since)
    rows = [
        {"statistic": name, "of": source, "at": place, "value": value}
        for (name, _), both in curves.items()
        for source, (places, values) in both.items()
        for place, value in zip(places.tolist(), values.tolist(), strict=True)
    ]
    write_table(rows, folder / "statistics.csv")
    save(statistics_figure(curves), folder / "statistics")
    orders = [values.mean() for _, values in curves["order", "time"].values()]
    spread = f" ({min(orders[1:]):.3f} to {max(orders[1:]):.3f} over {len(orders) - 1} seeds)"
    print(
        f"The mean order is {orders[0]:.3f} in the data, and {orders[1]:.3f} in the model"
        f"{spread * (len(orders) > 2)}. See {folder / 'statistics.png'}"
    )


def _other_seeds(model: "Run") -> list[int]:
    cost = model.case.ibm.agents * max(model.record["steps"], 1)
    count = min(_MOST_OTHER_SEEDS, _THEIR_AGENT_STEPS // cost)
    return [seed for seed in range(1, count + 2) if seed != model.case.seed][:count]


def _add_seed(curves: dict[tuple[str, str], dict], case: "Case", seed: int, since: float) -> None:
    """Run the case with another seed, and add its curve to each statistic. The run is not kept."""
    from sohb_mpi.fitting import fitted
    from sohb_mpi.loading import revised
    from sohb_mpi.parallel.communicator import Communicator
    from sohb_mpi.simulation.simulation import Simulation

    case = revised(case, {"seed": seed, "output.checkpoints": False})
    with tempfile.TemporaryDirectory() as folder:
        try:
            Simulation(case, folder, comm=Communicator(), quiet=True).run()
            run = common.read_run(Path(folder))
            for name, argument, measure in fitted.statistics(case, since):
                if (name, argument) in curves:
                    curves[name, argument][f"seed {seed}"] = measure(run, False)
        except InputError as error:
            warn(f"The statistics lack the seed {seed}. {error}")
