"""Running the studies, and their table."""

import importlib
import math
import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sohb_mpi.case.settings import Settings
from sohb_mpi.storage.products import write_table
from sohb_mpi.studies.validation.lab import Lab
from sohb_mpi.studies.validation.rows import Row

_LAYOUT = "{:<50}{:>11}{:>12}{:>9}  {:<8}{}"
HEADER = _LAYOUT.format("quantity", "theory", "measured", "error", "verdict", "criterion")


def run_studies(
    names: Sequence[str], folder: Path, is_full: bool, jobs: int, overrides: Settings
) -> Iterator[Row]:
    """Each row as it is found. validation.csv has all so far."""
    table = []
    # Not by fork, which would copy the threads of the libraries already loaded.
    workers = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        lab = Lab(folder, workers, is_full, overrides)
        for name in names:
            for row in importlib.import_module(f"{__package__}.{name}").study(lab):
                table.append({"study": name} | _cells(row))
                write_table(table, folder / "validation.csv")
                yield row
    finally:
        workers.shutdown(cancel_futures=True)


def line_of(row: Row) -> str:
    value, error = row.measured
    shown = (f"{row.theory:.5g}", f"{value:.5g}", "" if math.isnan(error) else f"{error:.2g}")
    return _LAYOUT.format(row.quantity, *shown, row.verdict, row.criterion).rstrip()


def _cells(row: Row) -> dict[str, object]:
    return {
        "quantity": row.quantity,
        "theory": float(row.theory),
        "measured": row.measured.value,
        "error": row.measured.error,
        "verdict": row.verdict,
        "criterion": row.criterion,
    }
