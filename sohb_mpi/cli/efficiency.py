"""Turn scaling studies into a table by phase and an efficiency plot, in their own folders."""

import argparse
from pathlib import Path

from sohb_mpi.cli.common import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", type=Path, nargs="+", metavar="DIR")


def execute(options: argparse.Namespace) -> None:
    for folder in options.studies:
        report_study(folder, with_figure=True)


def report_study(folder: Path, with_figure: bool) -> None:
    from sohb_mpi.storage.products import write_table
    from sohb_mpi.studies.scaling import table as scaling
    from sohb_mpi.studies.scaling.folder import read_study

    (kind, _), rows = read_study(folder), scaling.efficiency_table(folder)
    print(f"{kind.capitalize()} scaling in {folder}:")
    print_table(rows)
    write_table(rows, folder / "efficiency.csv")
    if with_figure:
        from sohb_mpi.figures.style import save
        from sohb_mpi.studies.scaling.figure import scaling_figure

        save(scaling_figure(rows, kind), folder / "efficiency")
    print(f"Wrote {folder / 'efficiency.csv'}" + ", .png and .pdf" * with_figure)
