"""Starting from what a run has stored: its folder, an index, a frame, a checkpoint or an export.

An index names its frames by relative paths. HDF5 looks for those in several folders, the current
one among them, and gives a fill value for any that it cannot read. So an index only says which
frames there should be, and each frame is opened in the folder where the index really lies.

If a folder's frame has no agents, a checkpoint of the same step takes its place. In a packed file
or an export, `initial.frame` counts the file's own frames from 0. A single frame file gives its
agents, or its fields if it has none.
"""

import json
from pathlib import Path
from typing import Any

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.messages import frame_number
from sohb_mpi.initial.files.names import Widths
from sohb_mpi.initial.files.run_arrays import (
    StoredAgents,
    StoredCells,
    StoredFields,
    StoredMoments,
    agents_array,
)
from sohb_mpi.initial.files.run_origin import Origin, opened, origin_of, origin_of_frame
from sohb_mpi.initial.files.stored_array import Array
from sohb_mpi.storage.checkpoints import stored_checkpoints
from sohb_mpi.storage.folder import H5MD, RECORD, VTKHDF, read_record
from sohb_mpi.storage.frames import (
    DISTRIBUTION,
    FIELDS,
    FRAMES,
    PARTICLES,
    frame_name,
    stored_basis,
    stored_frames,
)
from sohb_mpi.storage.hdf5 import (
    CASE_ATTRIBUTE,
    RUN_ATTRIBUTE,
    VERSION_ATTRIBUTE,
    h5py,
    text_attribute,
)
from sohb_mpi.storage.indexes import AGENTS, CELL_DATA, VTKHDF_TIMES

RunFile = StoredAgents | StoredFields | StoredCells | StoredMoments

_SIGNATURE = b"\x89HDF"
_POINTS, _POINT_DATA = "VTKHDF/Points", "VTKHDF/PointData"  # of an export
_KEEP_THE_FRAMES = "Give the run's folder, the index inside it, or one file of its frames/ folder."


def recognises(path: Path, start: bytes, text: str) -> bool:
    """Return whether a path, which begins with these bytes, is something that a run stored."""
    is_blank = _SIGNATURE.startswith(start.rstrip(b"\0"))  # as a crash can leave a file
    return start.startswith(_SIGNATURE) or (is_blank and path.suffix in (".h5", ".h5md", ".vtkhdf"))


def open_file(path: Path, frame: int, carried: Widths) -> RunFile:
    """Return the reader of one frame of an HDF5 file. Of agents and fields, it takes the agents."""
    with opened(path) as file:
        for attitude in ("orientation", "velocity"):
            if all(f"{AGENTS}/{name}/value" in file for name in ("position", attitude)):
                return _open_h5md(file, frame, carried)
        if all(f"{CELL_DATA}/{name}" in file for name in ("density", "orientation")):
            return _open_vtk_fields(file, frame)
        if _POINTS in file and f"{_POINT_DATA}/orientation" in file:
            return _open_export(file, frame, carried)
        if VERSION_ATTRIBUTE not in file.attrs or not {"position", "time"} & set(file.attrs):
            raise InputError(
                f"{path} holds no agents or fields that a run stored. Give a run's folder, its "
                f".h5md or .vtkhdf file, a frame, a checkpoint or an export."
            )
        frame_number(frame, 1, path)
        return (_open_checkpoint if "position" in file.attrs else _open_frame)(file, carried)


def open_folder(folder: Path, frame: int, carried: Widths) -> RunFile:
    """Return the reader of one frame of a run, or of a checkpoint that has more of that time."""
    if (record := read_record(folder)) is None:
        raise InputError(
            f"{folder} is a folder that holds no run. Give a file, or a folder that has a run's "
            f"{RECORD}."
        )
    path, _ = _frame_in_folder(folder, frame)
    _refuse_a_stray_frame(folder, path)
    found = open_file(path, -1, carried)
    if not isinstance(found, StoredAgents):
        with opened(path) as file:
            step = int(file.attrs["step"])
        for checkpoint in stored_checkpoints(folder):
            if int(checkpoint.name.split("-")[1]) == step:
                state = open_file(checkpoint, -1, carried)
                found = state if state.origin.time == found.origin.time else found
    if frame < 0 and record.get("status") != "finished":
        found.warnings += (
            f"The run in {folder} has not finished. This one starts from its frame at "
            f"t = {found.origin.time:g}.",
        )
    return found


def _refuse_a_stray_frame(folder: Path, path: Path) -> None:
    if not (folder / VTKHDF).exists():
        return
    with opened(folder / VTKHDF) as index, opened(path) as file:
        if text_attribute(file, RUN_ATTRIBUTE) not in (None, text_attribute(index, RUN_ATTRIBUTE)):
            raise InputError(
                f"{path} is from another run than {folder / VTKHDF}. Remove the one that does not "
                f"belong there, or give the frame's file itself."
            )


def _arrays_in(group: Any, rows: slice = slice(None)) -> dict[str, Array]:
    """Return the agents' arrays in a group that has no axis of time, by name."""
    found = {name: item for name, item in group.items() if isinstance(item, h5py.Dataset)}
    return {name: agents_array(item, (), rows) for name, item in found.items() if item.shape}


def _h5md_elements(agents: Any, step: int) -> dict[str, Array]:
    """Return the elements that have a value at the time of one row of the positions, by name."""
    arrays, position = _arrays_in(agents), agents["position"]  # those never change
    own = ("position", "orientation" if "orientation/value" in agents else "velocity")
    for name, element in agents.items():
        value = element.get("value") if isinstance(element, h5py.Group) else None
        if getattr(value, "ndim", 0) < 2:
            continue
        rows = [step]
        if name not in own and _steps(element) != _steps(position):
            now = _steps(position)[step : step + 1]  # it was stored at other times
            rows = [row for row, other in enumerate(_steps(element)) if other in now]
        for row in rows[:1]:
            arrays[name] = agents_array(value, (row,))
    return arrays


def _steps(element: Any) -> list[int]:
    """Return an H5MD element's steps. It may list them, or give only their interval and offset."""
    count, steps = len(element["value"]), element.get("step")
    if steps is None:
        return list(range(count))
    if steps.shape:
        return steps[:].tolist()
    return [int(steps.attrs.get("offset", 0)) + row * int(steps[()]) for row in range(count)]


def _open_h5md(file: Any, frame: int, carried: Widths) -> StoredAgents:
    values, edges = file[f"{AGENTS}/position/value"], file.get(f"{AGENTS}/box/edges/value")
    times = file.get(f"{AGENTS}/position/time")
    if not _is_index(file, values):
        step, origin = _one_time_of(file, frame, len(values), times)
        if edges is not None and edges.shape[1:] in ((2,), (3,)):
            origin = origin._replace(box=tuple(edges[step].tolist()))
        return StoredAgents(_h5md_elements(file[AGENTS], step), origin, carried)
    listed = _listed_times(values, times)
    path = _frame_in_index(file, listed, frame)
    with opened(path) as stored:
        if PARTICLES not in stored:
            raise InputError(
                f"{path} holds no agents, since output.particles was false by then. Give a "
                f"checkpoint, or set initial.frame = {max(listed)}, the last that is listed."
            )
        origin = origin_of_frame(stored, path)._replace(box=tuple(edges[0].tolist()))
        return StoredAgents(_arrays_in(stored[PARTICLES]), origin, carried)


def _open_vtk_fields(file: Any, frame: int) -> StoredFields:
    values, times = file[CELL_DATA]["density"], file.get(VTKHDF_TIMES)
    box = tuple((file["VTKHDF"].attrs["Spacing"] * values.shape[:-4:-1]).tolist())
    if not _is_index(file, values):
        step, origin = _one_time_of(file, frame, len(values), times)
        return StoredFields(file, CELL_DATA, origin._replace(box=box), (step,))
    path = _frame_in_index(file, _listed_times(values, times), frame)
    with opened(path) as stored:
        return StoredFields(stored, FIELDS, origin_of_frame(stored, path)._replace(box=box))


def _open_export(file: Any, frame: int, carried: Widths) -> StoredAgents:
    step, origin = _one_time_of(file, frame, len(file[VTKHDF_TIMES]), file[VTKHDF_TIMES])
    first, count = int(file["VTKHDF/Steps/PointOffsets"][step]), file["VTKHDF/NumberOfPoints"][0]
    rows = slice(first, first + int(count))
    position = {"position": agents_array(file[_POINTS], (), rows)}
    return StoredAgents(_arrays_in(file[_POINT_DATA], rows) | position, origin, carried)


def _open_frame(file: Any, carried: Widths) -> RunFile:
    origin = origin_of_frame(file, Path(file.filename).resolve())
    if PARTICLES in file:
        return StoredAgents(_arrays_in(file[PARTICLES]), origin, carried)
    if DISTRIBUTION in file:
        return StoredMoments(file, origin, stored_basis(file))
    fields = StoredFields(file, FIELDS, origin)
    fields.is_fallback = origin.case is None or not origin.case.output.particles
    return fields


def _open_checkpoint(file: Any, carried: Widths) -> RunFile:
    position = json.loads(file.attrs["position"])
    origin = origin_of(position["time"], position["case"])
    if "cells" not in file:
        return StoredAgents(_arrays_in(file), origin, carried)
    scalars = position["scalars"]
    return StoredCells(file, origin) if "c1" in scalars else StoredMoments(file, origin, scalars)


def _is_index(file: Any, values: Any) -> bool:
    """Return False for a file that holds its own values, as other programs write them."""
    return values.is_virtual and VERSION_ATTRIBUTE in file.attrs


def _one_time_of(file: Any, frame: int, frames: int, times: Any) -> tuple[int, Origin]:
    """Return the index along time of a frame in a file that holds several, and its origin."""
    step = frame_number(frame, frames, Path(file.filename))
    time = float(times[step]) if times is not None and times.shape else None
    origin = origin_of(time, text_attribute(file, CASE_ATTRIBUTE))
    return step, origin._replace(frame=f"frame {step} of 0 to {frames - 1}")


def _listed_times(values: Any, times: Any) -> dict[int, float]:
    """Return the time of each frame, by its number, that a virtual dataset of an index lists."""
    numbers = sorted(int(Path(source.file_name).stem) for source in values.virtual_sources())
    return dict(zip(numbers, times[:].tolist(), strict=False))


def _frame_in_index(file: Any, listed: dict[int, float], frame: int) -> Path:
    """Return the file of a frame of an open index's own run, even one newer than the index."""
    index = Path(file.filename).resolve()
    folder = index.parent
    if not stored_frames(folder):
        raise InputError(
            f"{index} is only an index, and there is no {FRAMES}/ folder with its frames "
            f"beside it. {_KEEP_THE_FRAMES}"
        )
    path, number = _frame_in_folder(folder, frame, max(listed, default=0))
    with opened(path) as stored:  # files from release 0.2 lack the run's id
        run, time = text_attribute(stored, RUN_ATTRIBUTE), float(stored.attrs["time"])
    if run is None and index.name not in (H5MD, VTKHDF):
        raise InputError(
            f"{index} is a renamed index, and {path} does not say whether it is from the same "
            f"or another run. {_KEEP_THE_FRAMES}"
        )
    if run not in (None, text_attribute(file, RUN_ATTRIBUTE)) or listed.get(number, time) != time:
        raise InputError(
            f"{index} is only an index, and {path} is from another run. {_KEEP_THE_FRAMES}"
        )
    return path


def _frame_in_folder(folder: Path, frame: int, last_listed: int = 0) -> tuple[Path, int]:
    """Return the file and the number of a frame. A negative `frame` counts from the end.

    A frame keeps the number in its file's name, also when earlier frames have been deleted.
    """
    present = [int(path.stem) for path in stored_frames(folder)]
    if not present:
        raise InputError(
            f"{folder / FRAMES} holds no frame. Wait for the run, or give one of its checkpoints."
        )
    count = max(present[-1], last_listed) + 1
    if not -count <= frame < count:
        raise InputError(
            f"initial.frame is {frame}, but {folder} has {count} frames. "
            f"Use {present[0]} to {present[-1]}, or -1 for the last."
        )
    number = frame % count
    if number not in present:
        nearest = min(present, key=lambda other: abs(other - number))
        raise InputError(
            f"{folder / frame_name(number)} is missing from the run's frames/ folder. Restore it, "
            f"or set initial.frame = {nearest}, the nearest that is left."
        )
    return folder / frame_name(number), number
