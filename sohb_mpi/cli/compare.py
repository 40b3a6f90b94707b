"""Compare two runs of any solver or grid, or a run and its exact solution."""

import argparse

from sohb_mpi.cli.common import path, print_table, refuse_launcher


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", type=path, metavar="RUN")
    add("other", type=path, nargs="?", metavar="OTHER", help="default: the exact solution")
    add(
        "--cells",
        type=int,
        nargs=3,
        metavar=("NX", "NY", "NZ"),
        help="the grid of the norms; a coarser one averages the agents' noise away",
    )
    add("--axis", choices=["x", "y", "z"], help="of the profiles")
    add(
        "--output",
        type=path,
        metavar="DIR",
        help="default: compare-OTHER in the first run's folder",
    )


def execute(options: argparse.Namespace) -> None:
    refuse_launcher()
    from sohb_mpi.analysis.comparison import Comparison
    from sohb_mpi.analysis.run import open_run
    from sohb_mpi.figures.comparison import norms_figure, profiles_figure
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table

    run, other = open_run(options.run), options.other and open_run(options.other)
    comparison = Comparison(run, other, options.cells)
    name = other.folder.resolve().name if other else "exact"
    folder = options.output or options.run / f"compare-{name}"
    rows = [comparison.norms(pair) for pair in comparison.pairs]
    print(f"On {' x '.join(map(str, comparison.cells))} cells; densities are over their mean:")
    print_table(rows)
    write_table(rows, folder / "norms.csv")
    save(norms_figure(rows), folder / "norms")
    save(
        profiles_figure(comparison, options.axis and "xyz".index(options.axis)), folder / "profiles"
    )
    print(f"Wrote the table and the figures to {folder}")
