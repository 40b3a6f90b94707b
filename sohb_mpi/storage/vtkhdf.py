"""fields.vtkhdf: the fields as a VTKHDF time series of images, an index over the frame files."""

from pathlib import Path

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.storage.frames import FIELDS, Series, names_in, stack_frames
from sohb_mpi.storage.hdf5 import fixed_string, replacing

CELL_DATA = "VTKHDF/CellData"


def write_vtkhdf(path: Path, case: Case, series: Series, run: str) -> None:
    nx, ny, nz = case.grid.cells
    with replacing(path, run) as file:
        image = file.create_group("VTKHDF")
        image.attrs.update(
            Version=np.array([2, 0], np.int64),
            Type=fixed_string("ImageData"),
            WholeExtent=np.array([0, nx, 0, ny, 0, nz], np.int64),
            Origin=np.zeros(3),
            Spacing=np.divide(case.box.size, case.grid.cells),
            Direction=np.eye(3).ravel(),
        )
        steps = image.create_group("Steps")
        steps.attrs["NSteps"] = len(series.times)
        steps["Values"] = np.array(series.times)
        cell_data = file.create_group(CELL_DATA)
        cell_data.attrs["Scalars"] = fixed_string("density")
        for name in names_in(series, FIELDS):
            stack_frames(cell_data, name, series, f"{FIELDS}/{name}")
            steps[f"CellDataOffsets/{name}"] = np.arange(len(series.times), dtype=np.int64)
