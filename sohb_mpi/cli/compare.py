"""Compare a run, or the mean of its seeds, with any other run or with its exact solution."""

import argparse
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sohb_mpi.cli.common import add_run_arguments, path, print_table, read_run, refuse_launcher

if TYPE_CHECKING:
    from sohb_mpi.analysis.comparison import Comparison


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_run_arguments(parser, "DIR", "default: compare-OTHER in the first run's folder")
    add = parser.add_argument
    add(
        "others",
        type=path,
        nargs="*",
        metavar="OTHER",
        help="default: the exact solution. Of several, all but the last are more seeds of RUN",
    )
    add(
        "--cells",
        type=int,
        nargs=3,
        metavar=("NX", "NY", "NZ"),
        help="the grid of the norms; a coarser one averages the agents' noise away",
    )
    add("--axis", choices=["x", "y", "z"], help="of the profiles")


def execute(options: argparse.Namespace) -> None:
    """Write the table of differences and its two figures, and print the table."""
    refuse_launcher()
    from sohb_mpi.analysis.comparison import Comparison
    from sohb_mpi.figures.comparison import norms_figure, profiles_figure
    from sohb_mpi.figures.ensemble import write_mean_curves
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table

    run, others = read_run(options.run), [read_run(folder) for folder in options.others]
    other, more_seeds = others[-1] if others else None, others[:-1]
    comparison = Comparison(run, other, options.cells, more_seeds)
    name = other.folder.resolve().name if other else "exact"
    folder = options.output or options.run / f"compare-{name}"
    rows = [comparison.norms(pair) for pair in comparison.pairs]
    write_table(rows, folder / "norms.csv")
    save(norms_figure(rows), folder / "norms")
    save(
        profiles_figure(comparison, options.axis and "xyz".index(options.axis)), folder / "profiles"
    )
    if more_seeds:
        write_mean_curves([run, *more_seeds], folder, other)
        print(f"The mean of {1 + len(more_seeds)} seeds, against {name}.")
    print(f"On {' x '.join(map(str, comparison.cells))} cells; densities are over their mean:")
    print_table(rows)
    for note in _notes(comparison, rows):
        print(f"note: {note}")
    print(f"Wrote the table and the figures to {folder}")


def _notes(comparison: "Comparison", rows: list[dict[str, float]]) -> Iterator[str]:
    from sohb_mpi.analysis.moments import mean_of_field

    runs = [run for run in (comparison.run, comparison.other) if run]
    if not comparison.alignment.has_head:
        yield "The angles are those between axes, up to pi/2, since rods align head or tail."
        if any(run.case.alignment.has_head for run in runs):
            yield "Only one run has rods. The other's axis is that of its mean heading."
    elif not comparison.alignment.has_roll:
        yield "The angles are those between headings, since only those align."
    if any(run.case.has_curved_walls for run in runs):
        yield "Densities are per open volume, and a cell counts as far as it is open."
    if len({(frozenset(run.case.space.rounds), run.case.python.walls) for run in runs}) > 1:
        yield (
            "The runs' curved walls are not given alike. Only what both leave open counts, and "
            "each density is over its mean in that run's own open space."
        )
    if any(run.case.species for run in runs):
        yield "All species of a run count as one flock."
    if len(rows) < min(len(run.frames) for run in runs):
        yield "Frames with no partner at their time are left out. See output.frames_every."
    if any(abs(row["time_gap"]) > 1e-9 * row["time"] for row in rows):
        yield (
            "Where time_gap is not 0, the flock's motion in that time counts as a difference. Let "
            "output.frames_every be a multiple of ibm.dt, or of 20 ibm.dt for jumps."
        )
    if any(math.isnan(row["angle_l1"]) for row in rows):
        yield "An angle is nan where no cell has a mean attitude on both sides. See --cells."
    firsts = zip(comparison.pairs[0], runs, strict=False)
    masses = [mean_of_field(frame, "density") * run.case.box.volume for frame, run in firsts]
    if not math.isclose(masses[0], masses[-1], rel_tol=1e-6):
        yield f"The runs have different masses, {masses[0]:.6g} and {masses[1]:.6g}."
