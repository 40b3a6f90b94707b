"""Density and attitude in a plane, or along a line if the grid has only one."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.moments import (
    State,
    averaging,
    deposited,
    mean_of_field,
    state_of,
    stored_state,
    weighted_sums,
)
from sohb_mpi.analysis.open_space import open_density, open_fraction, open_shares
from sohb_mpi.analysis.species import mixed_species
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.figures import style
from sohb_mpi.figures.profiles import (
    draw_profile,
    label_profiles,
    largest_yaw,
    profile_panels,
    quantities_of,
    shown_angles,
)
from sohb_mpi.figures.walls import closed_pixels
from sohb_mpi.solvers import solver_of

_MOST_PIXELS = 512
_AGENTS_PER_PIXEL = 30  # a slice is made thick enough for these, up to a quarter of the box
_MOST_STRETCH = 4.0
_WELL_OPEN = 0.5  # of the largest open share. Slivers are noisy, and do not set the scale.


class Slices:
    """One figure that shows any of these frames, all on the same colour scales.

    `plane` is "xy", "xz" or "yz", and `at` is the third coordinate, by default the middle. The
    density is shown per open volume, over its mean in the open space, and so is that of each
    species. Angles that are not defined are left out.
    """

    def __init__(
        self, case: Case, frames: Sequence[Frame], plane: str | None = None, at: float | None = None
    ) -> None:
        self._case, cells = case, case.cells
        self._normal = _usual_normal(case) if plane is None else ("yz", "xz", "xy").index(plane)
        in_plane = [axis for axis in range(3) if axis != self._normal]
        if max(in_plane) >= case.box.dimension or (at and self._normal >= case.box.dimension):
            raise InputError("A planar flock lies in xy at z = 0. Leave --plane and --at out.")
        self._shown = [axis for axis in in_plane if cells[axis] > 1] or in_plane[:1]
        self._layers = _layers(case, self._normal, at)
        sloped = not case.has_curved_walls
        weights = [averaging(count, min(count, _MOST_PIXELS), sloped) for count in cells]
        chosen = np.isin(np.arange(cells[self._normal]), self._layers)
        weights[self._normal] = sparse.csr_matrix(chosen / chosen.sum())
        self._weights = tuple(weights)
        self._bins = [np.arange(min(count, _MOST_PIXELS)) for count in cells]
        self._bins[self._normal] = np.where(chosen, 0, -1)
        self._hidden = tuple(axis for axis in range(3) if axis not in self._shown)
        self._species, self._names = mixed_species(case), quantities_of(case)
        fields = ["density", *(f"density_{name}" for name in self._species)]
        fraction = open_fraction(frames[0])
        self._means = {name: mean_of_field(frames[0], name) / fraction for name in fields}
        self._ranges = self._ranges_of_densities(frames)
        self._images: list = []
        if len(self._shown) == 1:
            self.figure, self._axes = profile_panels(self._names)
        else:
            self._lay_out_images(frames[0])

    def show(self, frame: Frame) -> None:
        """Draw this frame in place of the last."""
        state, case, has_head = self._state(frame), self._case, self._case.alignment.has_head
        of_species = self._densities_of_species(frame)
        if self._images:
            angles = shown_angles(state, has_head)[: len(self._names) - 1]
            shown = state.density, *angles, *of_species
            for image, values in zip(self._images, shown, strict=True):
                image.set_data(values.T)
        else:
            for panel in self._axes:
                panel.clear()
            side = case.box.sides[self._shown[0]]
            colour = "black" if of_species else style.BLUE
            draw_profile(self._axes, side, state, has_head, color=colour, label="all")
            self._draw_species(of_species)
            label_profiles(self._axes, self._shown[0], side, self._names, True, has_head)
            self._axes[0].set_ylim(0, 1.05 * self._ranges.max())
        title, count = f"t = {frame.time:.6g}", case.cells[self._normal]
        if count > 1:
            width = case.box.sides[self._normal] / count
            lower, upper = self._layers.start * width, self._layers.stop * width
            title += f",  mean over {lower:.4g} ≤ {'xyz'[self._normal]} < {upper:.4g}"
        self.figure.suptitle(title)

    def _state(self, frame: Frame) -> State:
        case, first = self._case, self._layers.start
        if len(self._layers) == 1 and max(frame.cells[a] for a in self._shown) <= _MOST_PIXELS:
            layer = (
                slice(first, first + 1) if a == self._normal else slice(None) for a in range(3)
            )
            state = stored_state(case, frame, tuple(layer))
        elif frame.agent_count:
            state = state_of(deposited(case, frame, self._bins), case.alignment)
        else:
            state = state_of(weighted_sums(case, frame, self._weights), case.alignment)
        if case.has_curved_walls:
            state = state._replace(density=open_density(frame, self._weights))
        density, *others = (part.squeeze(self._hidden) for part in state)
        return State(density / self._means["density"], *others)

    def _densities_of_species(self, frame: Frame) -> list[NDArray]:
        return [
            open_density(frame, self._weights, name).squeeze(self._hidden) / (mean or 1.0)
            for name, mean in list(self._means.items())[1:]
        ]

    def _ranges_of_densities(self, frames: Sequence[Frame]) -> NDArray:
        """Return the two ends of a scale for the whole density, and for that of each species."""
        shares = open_shares(frames[0], self._weights).squeeze(self._hidden)
        is_open, ends = (
            shares > _WELL_OPEN * shares.max(),
            np.tile([0.9, 1.1], (len(self._means), 1)),
        )
        for frame in frames:
            densities = np.array([self._state(frame).density, *self._densities_of_species(frame)])
            values = np.hstack([ends, densities[:, is_open]])
            ends = np.column_stack([np.nanmin(values, axis=1), np.nanmax(values, axis=1)])
        return ends

    def _draw_species(self, densities: list[NDArray]) -> None:
        panel = self._axes[0]
        curves = zip(self._species, densities, style.SPECIES_COLOURS, strict=False)
        places = panel.lines[0].get_xdata()  # those of the whole density
        for name, density, colour in curves:
            panel.plot(places, np.broadcast_to(density, len(places)), color=colour, label=name)
        if densities and not self.figure.legends:
            style.legend_below(self.figure, panel, "the density of")

    def _lay_out_images(self, frame: Frame) -> None:
        case, names = self._case, [*self._names, *self._species]
        width, height = (self._case.box.sides[axis] for axis in self._shown)
        shape = min(max(height / width, 1 / _MOST_STRETCH), _MOST_STRETCH)
        columns = min(len(names), 4) if shape > 1.5 else 2
        rows = math.ceil(len(names) / columns)
        panel_width = 7.6 / columns - 1.1
        self.figure = style.new_figure(7.6, rows * (panel_width * shape + 0.5) + 0.4)
        ends = largest_yaw(case.alignment.has_head), math.pi / 2, math.pi
        angles = zip(
            self._names[1:], (style.CYCLIC, style.DIVERGING, style.CYCLIC), ends, strict=False
        )
        labels = ["ρ / mean ρ", *(f"{name}: ρ / mean ρ" for name in self._species)]
        ranges = zip(labels, self._ranges, strict=True)
        scales = [(label, style.SEQUENTIAL, low, high) for label, (low, high) in ranges]
        scales[1:1] = [(name, colours, -end, end) for name, colours, end in angles]
        walls = self._picture_of_walls(frame) if case.has_curved_walls else None
        placing = {
            "origin": "lower",
            "extent": (0, width, 0, height),
            "aspect": shape * width / height,
        }
        for label, colours, low, high in scales:
            panel = self.figure.add_subplot(rows, columns, 1 + len(self._images))
            image = panel.imshow(
                np.zeros((1, 1)),
                style.matplotlib.colormaps.get_cmap(colours).with_extremes(bad=style.UNDEFINED),
                vmin=low,
                vmax=high,
                interpolation="nearest",  # blending across ±π would invent angles
                **placing,
            )
            if walls is not None:
                panel.imshow(walls, **placing)
            panel.set(xlabel="xyz"[self._shown[0]], ylabel="xyz"[self._shown[1]])
            bar = self.figure.colorbar(image, panel.inset_axes((1.05, 0, 0.05, 1)))
            bar.set_label(label)
            if label not in labels:
                ticks, words = style.angle_ticks(high)
                bar.set_ticks(ticks, labels=words)
            self._images.append(image)

    def _picture_of_walls(self, frame: Frame) -> NDArray:
        """Return an image (rows, columns, RGBA) that is clear where the slice is open."""
        is_closed = closed_pixels(self._case, frame, self._normal, self._layers).T
        picture = np.tile(style.matplotlib.colors.to_rgba(style.WALL), (*is_closed.shape, 1))
        picture[..., 3] = is_closed
        return np.round(255 * picture).astype(np.uint8)


def _usual_normal(case: Case) -> int:
    """Choose the axis across which to slice.

    It is one that the box lacks, a uniform one, or one along which the built-in states do not wind
    or jump.
    """
    jumps_along_y = case.initial.state == "riemann" and case.initial.axis == "y"
    preferred = (2, 0, 1) if jumps_along_y else (1, 2, 0)
    return min(preferred, key=lambda axis: (axis < case.box.dimension, case.cells[axis] > 1))


def _layers(case: Case, normal: int, at: float | None) -> range:
    count, side = case.cells[normal], case.box.sides[normal]
    if at is not None and not 0 <= at <= side:
        raise InputError(f"--at must lie in the box, from 0 to {side:g} along {'xyz'[normal]}.")
    thickness = 1
    if solver_of(case).has_agents:
        wanted = _AGENTS_PER_PIXEL * math.prod(case.cells) / case.ibm.agents
        wanted *= case.volume / case.box.volume
        thickness = max(1, min(math.ceil(wanted), count // 4))
    middle = count / 2 if at is None else at / side * count
    first = min(max(math.floor(middle - thickness / 2 + 0.5), 0), count - thickness)
    return range(first, first + thickness)
