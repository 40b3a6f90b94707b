"""The sums over neighbours that a case's terms need, and the choice of how to take them.

All terms share one pass over the pairs, and one table of sums in which each has its own rows.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.carried import agent_in, columns_of
from sohb_mpi.ibm.clock import Clock
from sohb_mpi.ibm.engine.mesh.nodes import Mesh
from sohb_mpi.ibm.engine.mesh.stencil import Profile, fit_stencil
from sohb_mpi.ibm.engine.pair_sums import Fold, PairSum
from sohb_mpi.ibm.engine.sources import QUANTA, Reading
from sohb_mpi.ibm.nearest import choosing_nearest
from sohb_mpi.ibm.steps import has_flat_weights, is_single, turns_in_single
from sohb_mpi.ibm.stiffness import nudge_size, nudged, nudges_of
from sohb_mpi.ibm.terms import Terms, aligning_of, reach_of, within_half
from sohb_mpi.model.kernels import SHAPES
from sohb_mpi.model.steering import POTENTIAL
from sohb_mpi.model.terms.aligning import Summing
from sohb_mpi.model.terms.built_in import SteeringWithPulls
from sohb_mpi.model.terms.hooks import Hooks
from sohb_mpi.model.terms.term import Agent, Seen, features_of
from sohb_mpi.simd.lanes import fma, where
from sohb_mpi.simd.tracing import symbols
from sohb_mpi.so3.vectors import inner

if TYPE_CHECKING:
    from sohb_mpi.ibm.engine.mesh.convolution import Convolution
    from sohb_mpi.ibm.engine.mesh.sums import MeshSums

ALIGNING, STEERING = "model", "steering"  # the keys of the built-in terms that sum


class Totals:
    """The layout of the table of sums, and the way to fill it: over pairs, or on a mesh."""

    def __init__(self, case: Case, terms: Terms, clock: Clock) -> None:
        self._case, self._clock, self._is_single = case, clock, is_single(case)
        #: The engine's offsets are so many times the true ones.
        self._scale = QUANTA / reach_of(case) if self._is_single else 1.0
        self._aligning = terms.aligning.scaled(self._scale) if terms.aligning else None
        pulling = []  # it comes last, since a mesh fills three rows for it even in a plane
        if isinstance(terms.steering, SteeringWithPulls):
            pulling = [Hooks(STEERING, terms.steering.scaled(self._scale), case.box.dimension, {})]
        self._terms = [hooks for hooks in (*terms.users, *pulling) if hooks.width]
        #: With model.nearest, how many agents the alignment sums at most, the agent included.
        self._most = case.model.nearest + 1 if case.model.nearest and self._aligning else 0
        widths: dict[Any, int] = {ALIGNING: self._aligning.width} if self._aligning else {}
        widths |= {hooks.key: hooks.width for hooks in self._terms}
        self._usual_width = sum(widths.values())
        widths |= {(h.key, *nudge): h.width for h in terms.users for nudge in _paired_nudges(h)}
        #: The rows of each term's sums, by its key; and of those for each of its `nudges_of`.
        self._rows: dict[Any, range] = {}
        self.width = 0
        for label, width in widths.items():
            self._rows[label], self.width = (
                range(self.width, self.width + width),
                self.width + width,
            )
        #: The rows that were summed as floats. Tracing the sum finds them.
        self._single_rows: set[int] = set()

    def read(self, sums: Callable[[int], Any], me: Agent) -> dict[Any, list]:
        """Return each term's sums under its label, given a function for one row of the table.

        `me` is the agent as its neighbours saw it.
        """

        def sum_in(row: int) -> Any:
            stays_single = row in self._single_rows and turns_in_single(self._case)
            return symbols.converted(sums(row), "float32") if stays_single else sums(row)

        found = {label: [*map(sum_in, rows)] for label, rows in self._rows.items()}
        for hooks in self._terms if not self._case.ibm.has_mesh else ():
            if hooks.is_even and not hooks.term.is_built_in:
                own = hooks.added(None, me)  # to take it away is faster than to look for it
                found[hooks.key] = [a - b for a, b in zip(found[hooks.key], own, strict=True)]
        return found

    def pair_sum(self) -> PairSum | None:
        """Return what the engine is to sum over pairs, if anything."""
        if self._case.ibm.has_mesh or not self._rows:
            return None
        reading, ranks = self._reading(self._terms, self._aligning), self._most > 0
        traits = self._is_single, ranks, self._says_its_reach, self._plain_radius
        return PairSum(reading, self.width, self._over_pairs, *traits)

    @property
    def _plain_radius(self) -> float:
        """Return the radius if a single term sums, and only adds what neighbours show; else 0."""
        case, aligning = self._case, self._aligning
        if len(self._rows) > 1:
            return 0.0
        if aligning:
            is_flat = has_flat_weights(case) and aligning.adds_as_shown
            return aligning.influence.radius * is_flat
        return within_half(case, self._terms[0].term.radius) * self._terms[0].is_even

    @property
    def _says_its_reach(self) -> bool:
        return self._most > 0 and not self._terms

    def agent(self, row: Sequence) -> Agent:
        """Return the agent of a row as sums see it."""
        return agent_in(row, self._case, self._clock.moment().time, self._is_single)

    def _reads(self, terms: Sequence[Hooks]) -> list[int]:
        """Return which of a neighbour's features are needed. The first is its id."""
        users = [hooks for hooks in terms if not hooks.term.is_built_in]
        needs_id = self._most or any(not hooks.is_even for hooks in users)
        reads = (place for hooks in users if hooks.sums_by == "pair" for place in hooks.reads)
        return [] if self._case.ibm.has_mesh else sorted({*[0] * bool(needs_id), *reads})

    def _reading(self, terms: Sequence[Hooks], aligning: Summing | None = None) -> Reading:
        """Return what a neighbour shows to these terms: their `shown`, and then its features."""
        showing, reads = [hooks for hooks in terms if hooks.sums_by == "shown"], self._reads(terms)

        def shown(row: list) -> list:
            other = self.agent(row)
            values = aligning.shown(other) if aligning else []
            values += [value for hooks in showing for value in hooks.added(None, other)]
            return values + [features_of(other)[place] for place in reads]

        widths = [hooks.width for hooks in showing] + [aligning.shown_width if aligning else 0]
        return Reading(sum(widths) + len(reads), shown)

    def _over_pairs(self, row: list, fold: Fold) -> list:
        me, reads, aligning = self.agent(row), self._reads(self._terms), self._aligning
        if self._most and aligning:
            is_chosen, furthest = choosing_nearest(self._most, aligning, me, fold, -len(reads))

        def neighbour(offset: Sequence, shown: list) -> Seen:
            """A feature that is not read is unused, or is a plain number that all agents share."""
            known = dict(zip(reads, shown[len(shown) - len(reads) :], strict=True))
            values = [known.get(place, own) for place, own in enumerate(features_of(me))]
            return Seen(values, [x + step for x, step in zip(me.point, offset, strict=True)], me)

        def add(sums: list, offset: tuple, shown: list) -> list:
            true_offset = [x * (1 / self._scale) for x in offset]
            other, rest, found = neighbour(true_offset, shown), shown, []
            if aligning:
                counts = is_chosen(offset, shown) if self._most else True
                found = aligning.added(sums[: aligning.width], me, offset, shown, counts)
                rest = shown[aligning.shown_width :]
            for hooks in self._terms:
                own, term = sums[len(found) :][: hooks.width], hooks.term
                if hooks.sums_by == "shown":
                    values, rest = rest[: hooks.width], rest[hooks.width :]
                else:
                    values = hooks.added(me, other, offset if term.is_built_in else true_offset)
                if term.is_built_in:  # whose values vanish beyond its radius
                    found += [value + total for value, total in zip(values, own, strict=True)]
                else:
                    found += self._added_within(hooks, own, values, me, other, offset)
            return found

        def add_nudged(sums: list, offset: tuple, shown: list) -> list:
            true_offset = [x * (1 / self._scale) for x in offset]
            other, found = neighbour(true_offset, shown), list[Any]()
            for hooks in self._terms:
                for key, sign in _paired_nudges(hooks):
                    moved = nudged(self._case, me, key, sign * nudge_size(self._case, me, key))
                    shifts = zip(true_offset, me.point, moved.point, strict=True)
                    values = hooks.added(
                        moved, other, [x if a is b else x + (a - b) for x, a, b in shifts]
                    )
                    own = sums[len(found) :][: hooks.width]
                    found += self._added_within(hooks, own, values, me, other, offset)
            return found

        usual = self._usual_width
        sums = fold(add, [0.0] * usual)
        if usual < self.width:
            sums += fold(add_nudged, [0.0] * (self.width - usual), self._clock.moment().probes)
        self._single_rows = {row for row, total in enumerate(sums) if symbols.is_single(total)}
        return [*sums, furthest] if self._says_its_reach else sums

    def _added_within(
        self, hooks: Hooks, sums: list, values: list, me: Agent, other: Seen, offset: Any
    ) -> list:
        """Add a neighbour's values for a user's term, whatever they are beyond its radius."""
        radius = within_half(self._case, hooks.term.radius) * self._scale
        counts = inner(offset, offset) < radius * radius
        if hooks.is_even:  # and so finite
            return [fma(where(counts, 1.0, 0.0), b, a) for a, b in zip(sums, values, strict=True)]
        counts = counts & (other.id != me.id)
        return [where(counts, a + b, a) for a, b in zip(sums, values, strict=True)]

    def on_meshes(self) -> "MeshSums":
        """Give each term, and each pull, a mesh for its own radius."""
        # Every imported kernel gets compiled, so these are imported only for a mesh.
        from sohb_mpi.ibm.engine.mesh.convolution import Convolution
        from sohb_mpi.ibm.engine.mesh.sums import MeshSums

        case, parts = self._case, list[tuple[int, "Convolution"]]()
        columns = columns_of(case).width
        if self._aligning:
            reading, mesh = self._reading([], self._aligning), mesh_of(case, case.model.radius)
            parts.append((0, Convolution(reading, columns, mesh, profile_of(case))))
        for hooks in (hooks for hooks in self._terms if hooks.key != STEERING):
            reading, mesh = self._reading([hooks]), mesh_of(case, hooks.term.radius)
            flat = SHAPES["tophat"].at_shares
            part = Convolution(reading, columns, mesh, flat, is_bounded=False, counts_itself=False)
            parts.append((self._rows[hooks.key].start, part))
        for pull in case.pulls:
            from sohb_mpi.ibm.engine.mesh.gradients import Gradient

            height, mesh = (
                pull.height(case.ibm.agents, case.box.dimension),
                mesh_of(case, pull.radius),
            )
            parts.append(
                (self._rows[STEERING].start, Gradient(columns, mesh, POTENTIAL.at_shares, height))
            )
        added = self._rows[STEERING].start if STEERING in self._rows else self.width
        return MeshSums(parts, added, added + 3 * (STEERING in self._rows))


def _paired_nudges(hooks: Hooks) -> list[tuple[str, float]]:
    """Return the nudges of an agent that need sums of their own, since `pair` sees that agent."""
    is_paired = hooks.sums_by == "pair" and hooks.width and not hooks.term.is_built_in
    return nudges_of(hooks) if is_paired else []


def mesh_of(case: Case, radius: float) -> Mesh:
    """Return the mesh that ibm.method = "mesh" gives a radius."""
    return Mesh.of_box(case.box.size, case.box.walls, radius, case.ibm.mesh_per_radius)


def profile_of(case: Case) -> Profile:
    """Return the shape of the alignment's kernel, as a function of r/R."""
    if case.python.kernel:
        table = aligning_of(case).influence.table
        return lambda shares: np.interp(shares, np.linspace(0, 1, len(table)), table)
    return SHAPES[case.model.kernel].at_shares


def describe_mesh(case: Case) -> str:
    """Return the first mesh's size, and the root mean square error of the kernel that it gives."""
    mesh = mesh_of(case, next(iter(case.radii.values()), case.reach))
    stencil = fit_stencil(mesh, profile_of(case) if case.aligns else SHAPES["tophat"].at_shares)
    cells = " x ".join(f"{count:,}" for count in mesh.cells[: mesh.dimension])
    return f"{cells} cells; its kernel is within {100 * stencil.error:.1f} % (rms) of the model's"
