"""How a case's model would turn the agents of the data, by the agents' own formulas."""

import copy
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.probing import user_steering
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.fitting.sightings import (
    ID,
    KIND,
    POINT,
    QUATERNION,
    TIME,
    WIDTH,
    Sightings,
    headings_of,
)
from sohb_mpi.ibm.terms import terms_of
from sohb_mpi.model.terms.aligning import Aligning
from sohb_mpi.model.terms.built_in import SteeringWithPulls
from sohb_mpi.model.terms.term import SPECIES, Agent
from sohb_mpi.simd.lanes import where
from sohb_mpi.simd.tracing.program import on_rows
from sohb_mpi.so3.quaternions import columns, heading_of, to_matrix
from sohb_mpi.so3.vectors import cross, inner, plus
from sohb_mpi.tracks.record import nearest_image

# A pair's row has an agent's columns, its neighbour's, the offset, and whether that one is chosen.
_OFFSET, _CHOSEN = slice(2 * WIDTH, 2 * WIDTH + 3), 2 * WIDTH + 3


class Turning(NamedTuple):
    """What a model does to n agents, about each of the body's axes that the data show."""

    velocity: NDArray
    diffusion: NDArray


class Surroundings:
    """Some rows of the data, each with all its neighbours within `reach`."""

    def __init__(self, data: Sightings, rows: NDArray, reach: float) -> None:
        self.table, self.axes, self.reach = data.table[rows], data.axes, reach
        self.owner, others = data.pairs(rows, reach)
        #: Where each agent's pairs begin. Every agent has at least that with itself.
        self.starts = np.searchsorted(self.owner, np.arange(len(rows)))
        self.pairs = pairs = np.ones((len(others), _CHOSEN + 1))
        pairs[:, :WIDTH], other = self.table.take(self.owner, 0), data.table.take(others, 0)
        pairs[:, WIDTH : 2 * WIDTH] = other
        pairs[:, _OFFSET] = nearest_image(other[:, POINT] - pairs[:, POINT], data.periods)

    def after_flying(self, distance: float) -> "Surroundings":
        """Return the same pairs with the offsets that they have if all fly straight on."""
        later, own = copy.copy(self), headings_of(self.table)
        vars(later).pop("by_distance", None)
        later.pairs = self.pairs.copy()
        parting = headings_of(self.pairs[:, WIDTH:]) - own.take(self.owner, 0)
        later.pairs[:, _OFFSET] += distance * parting
        return later

    @functools.cached_property
    def by_distance(self) -> NDArray:
        """The order that lists each agent's pairs from itself to its furthest neighbour."""
        squares, other = (self.pairs[:, _OFFSET] ** 2).sum(axis=1), self.pairs[:, WIDTH + ID]
        return np.lexsort((other, np.where(other == self.pairs[:, ID], -1, squares), self.owner))


class Model:
    """The terms of one case, compiled for rows of data. Other numbers need no new compiling."""

    def __init__(self, case: Case) -> None:
        self.case, self._terms = case, terms_of(case)
        term = self._terms.aligning
        self._aligning = aligning = (
            term if isinstance(term, Aligning) and term.nu.values.any() else None
        )
        #: The distances up to which agents act on each other, and the largest of them or 0.
        self.radii = [x for key, x in case.radii.items() if aligning or key != "model.radius"]
        self.reach = max(self.radii, default=0.0)
        self._has_pulls = isinstance(self._terms.steering, SteeringWithPulls)
        width = (aligning.width if aligning else 0) + 3 * self._has_pulls
        self._width = width + sum(hooks.width for hooks in self._terms.users)
        self._added = on_rows(self._added_by_pair, _CHOSEN + 1) if self._width else None
        self._turned = on_rows(self._turning_of_agent, WIDTH + 3 + self._width)

    def turning(self, near: Surroundings) -> Turning:
        """Return the angular velocity and the diffusion coefficients of each of those rows."""
        parts = [near.table, self._outer_field(near.table)]
        if self._added:
            if self._aligning and self._aligning.nearest:
                self._choose_nearest(near, self._aligning)
            parts.append(np.add.reduceat(self._added(near.pairs), near.starts))
        found = self._turned(np.concatenate(parts, axis=1))
        if not np.isfinite(found).all() or (found[:, 3:] < 0).any():
            raise InputError(
                "On these data, the case's terms give a turn that is NaN or infinite, or a "
                "negative noise. Guard them with np.where, or start from other values."
            )
        return Turning(found[:, :3][:, near.axes], found[:, 3:][:, near.axes])

    def _agent(self, row: Sequence) -> Agent:
        (a, b, c), (w, x, y, z), dimension = row[POINT], row[QUATERNION], self.case.box.dimension
        if dimension == 2:
            x = y = c = 0.0
        carried = {SPECIES: (row[KIND],)} if self.case.species else {}
        return Agent((a, b, c), (w, x, y, z), row[ID], row[TIME], carried, dimension)

    def _pair(self, row: list) -> tuple:
        x, y, z = row[_OFFSET]
        offset = x, y, 0.0 if self.case.box.is_planar else z
        return self._agent(row), self._agent(row[WIDTH:]), offset

    def _added_by_pair(self, row: list) -> list:
        (me, other, offset), added = self._pair(row), []
        if aligning := self._aligning:
            zeros, shown = [0.0] * aligning.width, aligning.shown(other)
            added += aligning.added(zeros, me, offset, shown, row[_CHOSEN] > 0.0)
        if isinstance(steering := self._terms.steering, SteeringWithPulls):
            added += steering.pair(me, other, offset)
        for hooks in (hooks for hooks in self._terms.users if hooks.width):
            counts = (inner(offset, offset) < hooks.term.radius**2) & (abs(me.id - other.id) > 0.0)
            added += [where(counts, x, 0.0) for x in hooks.added(me, other, offset)]
        return added

    def _turning_of_agent(self, row: list) -> list:
        me, terms, rest = self._agent(row), self._terms, iter(row[WIDTH:])

        def take(count: int) -> tuple:
            return tuple(next(rest) for _ in range(count))

        field, velocity = take(3), (0.0, 0.0, 0.0)
        diffusion = [me.own(self.case.by_species("diffusion"))] * 3
        if self._aligning:
            velocity = self._aligning.angular_velocity(me, take(self._aligning.width))
        if terms.steering:
            pulled = plus(field, 1.0, take(3)) if self._has_pulls else field
            steered = cross(heading_of(me.quaternion), terms.steering.field(me, pulled))
            velocity = plus(velocity, 1.0, steered)
        for hooks in terms.users:
            total = hooks.total(take(hooks.width))
            turn = hooks.results("rates", me, total).get("turn", (0.0,) * 3)
            noise = hooks.results("noise", me, total).get("turn", (0.0,)) * 3
            velocity = plus(velocity, 1.0, turn)
            diffusion = [a + b for a, b in zip(diffusion, noise, strict=False)]
        spin = map(me.own, zip(*self.case.by_species("spin"), strict=True))
        axes = zip(columns(to_matrix(me.quaternion)), spin, strict=True)
        return [*(inner(axis, velocity) + own for axis, own in axes), *diffusion]

    def _outer_field(self, table: NDArray) -> NDArray:
        """Return python.steering at each row. It takes one time in a call."""
        field = np.zeros((len(table), 3))
        if self.case.python.steering:
            order = np.argsort(table[:, TIME])
            for rows in np.split(order, 1 + np.flatnonzero(np.diff(table[order, TIME]))):
                field[rows] = user_steering(self.case, table[rows, POINT], table[rows[0], TIME])
        return field

    def _choose_nearest(self, near: Surroundings, aligning: Aligning) -> None:
        """Mark each agent itself, and the nearest others that have any weight."""

        def weight(row: list) -> list:
            me, _, offset = self._pair(row)
            return [aligning.weight(me, offset)]

        order = near.by_distance
        has_weight = on_rows(weight, _CHOSEN + 1)(near.pairs)[order, 0] > 0
        nearer = np.cumsum(has_weight) - has_weight
        rank = nearer - nearer[near.starts][near.owner]
        near.pairs[order, _CHOSEN] = has_weight & (rank <= aligning.nearest)
