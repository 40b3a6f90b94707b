"""Agents as small darts. Where the model has a roll, two wings and a fin show it."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.open_space import open_fraction
from sohb_mpi.analysis.species import mixed_species
from sohb_mpi.analysis.tracks import TrackFrame, shown_rows
from sohb_mpi.case.schema import Case
from sohb_mpi.figures import style
from sohb_mpi.figures.walls import outlines
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.so3.arrays import matrices

_NOSE, _TAIL = (1.0, 0.0, 0.0), (-0.5, 0.0, 0.0)
_LEFT_WING, _RIGHT_WING = ((_NOSE, _TAIL, (-0.8, tip, 0.0)) for tip in (0.6, -0.6))
_FIN = ((0.2, 0.0, 0.0), _TAIL, (-0.8, 0.0, 0.6))
_ELEVATION, _AZIMUTH = math.radians(20), math.radians(-55)
_TO_VIEWER = np.array([math.cos(_AZIMUTH), math.sin(_AZIMUTH), math.tan(_ELEVATION)])
_RIGHT = np.array([-math.sin(_AZIMUTH), math.cos(_AZIMUTH), 0.0])
_SCREEN = np.column_stack([_RIGHT, np.cross(_TO_VIEWER, _RIGHT) * math.cos(_ELEVATION)])


class Face(NamedTuple):
    """A triangle of a dart, in the body's axes Ω, u and v. Those with a name enter the legend."""

    name: str
    colour: str
    corners: tuple[tuple[float, float, float], ...]


def dart_faces(case: Case) -> list[Face]:
    """Return the dart of this model: a flat arrowhead, a cone that shows no roll, or a glider."""
    by_freedom = {
        1: [Face("", style.BLUE, wing) for wing in (_LEFT_WING, _RIGHT_WING)],
        2: _cone(6, 0.36, style.BLUE),
        3: [
            Face("left wing", style.BLUE, _LEFT_WING),
            Face("right wing", style.ORANGE, _RIGHT_WING),
            Face("fin", "#222222", _FIN),
        ],
    }
    return by_freedom[case.alignment.freedom]


def axis_faces(case: Case) -> list[Face]:
    """Return a spindle whose two ends are alike, to stand for the director of some rods."""
    sides = 2 if case.box.is_planar else 6
    angles = np.linspace(0, math.tau, sides + 1)
    waist = [(0.0, 0.25 * math.cos(angle), 0.25 * math.sin(angle)) for angle in angles]
    edges = list(itertools.pairwise(waist))[: 1 if case.box.is_planar else sides]
    return [Face("", style.BLUE, ((tip, 0.0, 0.0), *edge)) for tip in (1, -1) for edge in edges]


def _cone(sides: int, radius: float, colour: str) -> list[Face]:
    angles = np.linspace(0, math.tau, sides + 1)
    rim = [(-0.7, radius * math.cos(angle), radius * math.sin(angle)) for angle in angles]
    return [Face("", colour, (_NOSE, *edge)) for edge in itertools.pairwise(rim)]


class Bodies:
    """One figure that shows the same few agents, at most `count`, in any frame that has agents.

    Those of a mixture have the colour of their species, except on the fin.
    """

    def __init__(self, case: Case, count: int) -> None:
        from matplotlib.collections import LineCollection, PolyCollection
        from matplotlib.patches import Patch

        self._case, self._species, total = case, mixed_species(case), case.ibm.agents
        self._ids, box = np.arange(0, total, math.ceil(total / count)), np.array(case.box.size)
        if self._species:  # a start file may list them in turn
            self._ids = np.random.default_rng(0).choice(total, len(self._ids), replace=False)
        self._caption = f"{len(self._ids):,} of {total:,} agents"
        self._most, self._size = (
            count,
            0.0,
        )  # until the first frame shows how much of the box is open
        self.figure = style.new_figure(6.4, 6.0)
        panel = self.figure.subplots()
        self._screen = {2: _draw_rectangle, 3: _draw_box}[case.box.dimension](panel, box)
        self._darts = panel.add_collection(PolyCollection([], edgecolors="white", linewidths=0.2))
        self._walls = panel.add_collection(LineCollection([], colors="#2B2B2B", zorder=0))
        self._faces = dart_faces(case)
        key = dict(zip(self._species, style.SPECIES_COLOURS, strict=False))
        key = key or {name: colour for name, colour, _ in self._faces if name}
        if patches := [Patch(color=colour, label=name) for name, colour in key.items()]:
            self.figure.legend(handles=patches, loc="outside lower center", ncols=3, frameon=False)

    def show(self, frame: Frame) -> None:
        """Draw the agents of this frame, the farthest first."""
        if isinstance(frame, TrackFrame):  # whose agents come and go
            self._ids = shown_rows(frame, self._most)
            self._caption = f"{len(self._ids):,} of {frame.agent_count:,} agents"
        if not self._size:
            self._fit_to_the_space(frame)
        position, orientation = (frame.picked(x, self._ids) for x in ("position", "orientation"))
        corners = [face.corners for face in self._faces]
        turned = np.einsum("aij,fcj->afci", matrices(orientation).reshape(-1, 3, 3), corners)
        faces = (position[:, None, None] + self._size * turned).reshape(-1, 3, 3)
        far_first = np.argsort(faces.mean(axis=1) @ _TO_VIEWER)
        self._darts.set_verts(faces[far_first] @ self._screen)
        self._darts.set_facecolor(self._colours(frame).ravel()[far_first])
        self.figure.suptitle(f"t = {frame.time:.6g},  {self._caption}")

    def _fit_to_the_space(self, frame: Frame) -> None:
        box = self._case.box
        count = len(self._ids) or 1
        spacing = (box.volume * open_fraction(frame) / count) ** (1 / box.dimension)
        self._size = min(0.38 * spacing, 0.08 * max(box.size))
        if isinstance(frame, TrackFrame):  # a flock that travels fills little of its box
            spread = frame.position[:, : box.dimension].std(axis=0).max()
            crowded = 1.3 * spread / count ** (1 / box.dimension)
            self._size = min(self._size, max(crowded, 0.012 * max(box.size)))
        self._walls.set_segments(outlines(self._case, frame) @ self._screen)
        self._walls.set_linewidth(0.8 if box.is_planar else 0.5)

    def _colours(self, frame: Frame) -> np.ndarray:
        """Return the colour (agents, faces) of each face of each dart."""
        colours = np.tile([face.colour for face in self._faces], (len(self._ids), 1))
        if self._species:
            own = np.take(style.SPECIES_COLOURS, frame.picked(SPECIES, self._ids).astype(int))
            colours[:, [face.name != "fin" for face in self._faces]] = own[:, None]
        return colours


def _draw_rectangle(panel: style.Axes, box: np.ndarray) -> np.ndarray:
    """Lay out a plane as seen from above, and return the projection (3, 2) on the screen."""
    panel.set(aspect="equal", xlim=(0, box[0]), ylim=(0, box[1]), xlabel="x", ylabel="y")
    return np.eye(3, 2)


def _draw_box(panel: style.Axes, box: np.ndarray) -> np.ndarray:
    """Draw the edges of a box as seen obliquely, and return the projection (3, 2) on the screen."""
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    for first, second in itertools.combinations(corners, 2):
        if abs(first - second).sum() == 1:
            edge = np.array([first, second]) * box @ _SCREEN
            panel.plot(*edge.T, color="grey", linewidth=0.6, zorder=0)
    middles = {"x": (0.5, 0, 0), "y": (1, 0.5, 0), "z": (0, 0, 0.5)}
    for (name, middle), shift in zip(
        middles.items(), [(-14, -16), (14, -16), (-20, 0)], strict=True
    ):
        panel.annotate(name, middle * box @ _SCREEN, shift, textcoords="offset points", ha="center")
    panel.set(aspect="equal", xmargin=0.08, ymargin=0.06)
    panel.set_axis_off()
    panel.autoscale_view()
    panel.set_autoscale_on(False)
    return _SCREEN
