"""Writing the viewer's page: the scene as text, within the template and its scripts.

A report ends the viewer that it links to with a checksum. So it knows a page that an earlier report
wrote and that nobody has edited, which is the only kind that it replaces.
"""

import base64
import hashlib
import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.species import mixed_species
from sohb_mpi.figures import style
from sohb_mpi.figures.bodies import axis_faces, dart_faces
from sohb_mpi.figures.templates import render
from sohb_mpi.figures.viewer.scene import MOST_AGENTS, Scene, opening_of, scene_of
from sohb_mpi.figures.walls import outlines
from sohb_mpi.figures.words import counted, title_of
from sohb_mpi.storage.hdf5 import FORMAT_VERSION
from sohb_mpi.storage.products import producing

VIEW = "view.html"

_SHADES = 256
_LEAST_DENSITY = 0.01  # of the greatest, or of the mean if that is less

_SEAL = b"\n<!-- The next report replaces this page, unless it is edited. "


def write_view(
    run: Run, path: Path, most_agents: int = MOST_AGENTS, as_fields: bool = False
) -> str:
    """Write the page, and return a sentence on what it holds of the run."""
    scene = scene_of(run, most_agents, as_fields)
    with producing(path) as draft:
        draft.write_bytes(page_of(run, scene))
    return _caption(run, scene)


def page_of(run: Run, scene: Scene) -> bytes:
    """Return the content of the page that shows this scene."""
    page = render(
        "viewer/page.html",
        title=title_of(run),
        caption=_caption(run, scene),
        data=_data(run, scene),
        version=FORMAT_VERSION,
    )
    return page.encode(errors="replace")


def _caption(run: Run, scene: Scene) -> str:
    what = f"{scene.density.shape[1]:,} of {counted(run.case.ibm.agents, 'agent')}"
    if scene.is_tracked:
        what = f"Up to {counted(scene.density.shape[1], 'tracked agent')} at a time"
    if scene.cells:
        what = f"The fields on {' x '.join(map(str, scene.cells[: run.case.box.dimension]))} cells"
    return f"{what}, in {len(scene.frames)} of {counted(len(run.frames), 'frame')}."


def _data(run: Run, scene: Scene) -> dict[str, Any]:
    box, rgb = run.case.box, style.matplotlib.colors.to_rgb
    has_head, is_closed = run.case.alignment.has_head, np.isnan(scene.density)
    low, high = _density_range(scene.density[~is_closed])
    shades = np.log(np.clip(np.nan_to_num(scene.density), low, high) / low) / np.log(high / low)
    faces = (axis_faces if scene.cells and not has_head else dart_faces)(run.case)
    return {
        "name": run.name,
        "size": [*box.size, 0.0][:3],
        "isPlanar": box.is_planar,
        "hasRoll": run.case.alignment.has_roll,
        "isTracked": scene.is_tracked,
        "spacing": scene.spacing,
        "hasHead": has_head,
        "noun": run.case.alignment.words.noun,
        "walls": _as_text(outlines(run.case, scene.frames[0]).astype("<f4")),
        "closed": _as_text(is_closed[0] if is_closed.any() else np.empty(0)),
        "species": None if scene.species is None else _species(run, scene.species),
        "times": [frame.time for frame in scene.frames],
        "cells": scene.cells,
        "opening": opening_of(run.case, scene)._asdict(),
        "densityRange": [low, high],
        "position": _as_text(scene.position.astype("<f4")),
        "orientation": _as_text(np.round(127 * scene.orientation).astype(np.int8)),
        "density": _as_text(np.round((_SHADES - 1) * shades).astype(np.uint8)),
        "carried": [_colouring(title, values) for title, values in scene.carried.items()],
        "faces": [face._asdict() | {"colour": rgb(face.colour)} for face in faces],
        "scales": {"cyclic": _shades(style.CYCLIC), "sequential": _shades(style.SEQUENTIAL)},
        "noColour": rgb(style.UNDEFINED),
    }


def _species(run: Run, numbers: NDArray) -> dict[str, Any]:
    colours = map(style.matplotlib.colors.to_rgb, style.SPECIES_COLOURS)
    swatches = list(zip(mixed_species(run.case), colours, strict=False))
    return {"swatches": swatches, "numbers": _as_text(numbers.astype(np.uint8))}


def _colouring(title: str, values: NDArray) -> dict[str, Any]:
    """Return a carried quantity as shades from 0 to 254 of a linear scale. 255 is not finite.

    All frames share the scale. It leaves out the extreme 0.1 % at each end, unless they alone vary.
    """
    is_finite = np.isfinite(values)
    finite = values[is_finite] if is_finite.any() else np.zeros(1)
    low, high = np.quantile(finite, [0.001, 0.999], method="nearest").tolist()
    if low == high:
        low, high = float(finite.min()), float(finite.max())
    # Halves, so that no difference overflows. A constant has the middle shade.
    span = high / 2 - low / 2
    shares = (np.clip(values, low, high) / 2 - low / 2) / span if span else 0.5
    shades = np.where(is_finite, np.round((_SHADES - 2) * shares), _SHADES - 1)
    return {"title": title, "range": [low, high], "shades": _as_text(shades.astype(np.uint8))}


def _density_range(density: NDArray) -> tuple[float, float]:
    """Return the ends of the scale. It is never narrow, so that a uniform flock looks uniform."""
    low, high = np.quantile(density, [0.001, 0.999]).tolist()
    return min(max(low, min(_LEAST_DENSITY * high, 1)), 0.8), max(high, 1.25)


def _shades(scale: Any) -> list[list[float]]:
    colours = style.matplotlib.colormaps.get_cmap(scale)(np.linspace(0, 1, _SHADES))
    return colours[:, :3].round(3).tolist()


def _as_text(array: NDArray) -> str:
    return base64.b64encode(array.tobytes()).decode()


def write_linked_view(run: Run, folder: Path) -> Path:
    """Write view.html, or if that is taken view-1.html and so on, and return the path."""
    page = page_of(run, scene_of(run))
    for number in itertools.count():
        path = folder / (f"view-{number}.html" if number else VIEW)
        if not os.path.lexists(path):
            break
        found = path.read_bytes() if path.is_file() and os.access(path, os.R_OK) else b""
        if found == page:
            return path  # `sohb-mpi view` made the very same, and it stays the user's
        if found == _sealed(found.rpartition(_SEAL)[0]):
            break
    with producing(path) as draft:
        draft.write_bytes(_sealed(page))
    return path


def _sealed(page: bytes) -> bytes:
    return page + _SEAL + hashlib.sha256(page).hexdigest().encode() + b" -->\n"
