"""One quantity of the agents, deposited on a rank's nodes and spread over the radius."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.ibm.engine.batches import LARGE_BATCH
from sohb_mpi.ibm.engine.mesh.layers import Layers
from sohb_mpi.ibm.engine.mesh.nodes import Mesh
from sohb_mpi.ibm.engine.mesh.patch import Patch, shapes_of
from sohb_mpi.ibm.engine.mesh.spreading import spread
from sohb_mpi.ibm.engine.mesh.stencil import Profile, fit_stencil
from sohb_mpi.ibm.engine.mesh.transfer import (
    OwnTerm,
    Scratch,
    deposit_kernel,
    gather_kernel,
    reader,
)
from sohb_mpi.ibm.engine.sources import Reading
from sohb_mpi.ibm.engine.subdomain import Subdomain
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.lanes import WIDTH, Span
from sohb_mpi.simd.tracing.memory import entry

_FEWEST_PER_THREAD = 4096  # agents to deposit
_FEWEST_NUMBERS_PER_THREAD = 2**16  # to add


class Convolution:
    """Σ_i k(|x_i − x|/R)·reading_i at the nodes, for agents whose rows have so many `columns`.

    After `update`, `nodes` has the values, laid out as `patch` says. If the reading `is_bounded`,
    none of its numbers exceeds 1 in size. Otherwise each update measures them, and scales them
    down by powers of two. An agent's own term is exact, or without `counts_itself` is left out.
    Sums are rounded to about N·1e-16 of the largest number that any of the N agents shows.
    """

    def __init__(
        self,
        reading: Reading,
        columns: int,
        mesh: Mesh,
        profile: Profile,
        is_bounded: bool = True,
        counts_itself: bool = True,
    ) -> None:
        self._mesh, self._profile, self._counts_itself = mesh, profile, counts_itself
        self._deposit, self._width = deposit_kernel(reading.width), reading.width
        self._gather = self._gather_kernel()
        self._scales = None if is_bounded else np.ones(reading.width)

        def scaled(row: list) -> list:
            values = enumerate(reading.of(row))
            return [x if is_bounded else x * entry(self._scales, n, WIDTH) for n, x in values]

        self._reader = reader(reading._replace(of=scaled), columns)

    def _gather_kernel(self) -> Callable:
        return gather_kernel(self._width)

    def fill(self, sums: Table, agents: Table, thread: int) -> None:
        """Write the sums of up to a batch of agents, with a row for each number that they show."""
        self._gather(agents, self.patch, self.nodes.ravel(), self.own, self.scratch[thread], sums)
        if self._scales is not None:
            sums[: self._width, : len(agents)] /= self._scales[:, None]

    def start(self, subdomain: Subdomain) -> None:
        """Take a subdomain that has no ghosts, and fit the stencil."""
        self._subdomain, comm, mesh = subdomain, subdomain.comm, self._mesh
        stencil = comm.on_root(lambda: fit_stencil(mesh, self._profile))
        # Deposits are whole numbers of a unit, so coarse that doubles add all of them exactly.
        unit = math.ldexp(1.0, math.frexp(max(subdomain.system.count, 2**10))[1] - 53)
        self._weights, self._pivot = stencil.weights, 1.5 * 2.0**52 * unit
        rounding = 16 * unit * abs(stencil.weights).max()  # 27 deposits, each off by half a unit
        own_weight = stencil.own_weight * self._counts_itself
        self.own = OwnTerm(own_weight, _near_weights(mesh, stencil.weights), rounding)
        self._tiling: Tiling | None = None
        threads = range(subdomain.team.size)
        self.scratch = [Scratch.for_width(self._width, self._reader.routine) for _ in threads]

    def update(self, timers: Timers) -> None:
        """Make the nodes follow the subdomain's agents. It is collective."""
        subdomain = self._subdomain
        if subdomain.tiling is not self._tiling:
            with timers.phase("balance"):
                self._lay_out(subdomain.tiling)
        with timers.phase("neighbours"):
            if self._scales is not None:
                self._fit_scales(self._scales, subdomain.agents)
            self._deposit_all(subdomain.agents)
        with timers.phase("exchange"):
            timers.count(**self._layers.add_up(self.nodes, self._deposits))
        with timers.phase("neighbours"):
            spread(self._weights, self._deposits, self._width, self.nodes, subdomain.team)

    def _fit_scales(self, scales: NDArray, agents: Table) -> None:
        scales[:], largest = 1.0, np.zeros(self._width)
        values = np.zeros((self._width, LARGE_BATCH + WIDTH))
        for first in range(0, len(agents), LARGE_BATCH):
            stop = min(first + LARGE_BATCH, len(agents))
            self._reader(agents, first, stop, values, values.shape[1])
            largest = np.fmax(largest, np.fmax.reduce(abs(values[:, : stop - first]), axis=1))
        exponents = np.frexp(self._subdomain.comm.maxima(largest))[1]
        scales[:] = np.ldexp(1.0, -np.clip(exponents, -1000, 1000))

    def _lay_out(self, tiling: Tiling) -> None:
        mesh, width = self._mesh, self._width
        self._tiling, self._layers = tiling, Layers(self._subdomain.comm, mesh, tiling, width)
        shape, with_halo = shapes_of(self._layers.counts, width, mesh.halo)
        self.patch = Patch.of(mesh, self._layers.first, shape, width)
        self._copies: list[NDArray] = []
        self.nodes, self._deposits = np.empty(shape), np.empty(with_halo)

    def _deposit_all(self, agents: Table) -> None:
        """Deposit on a copy of the nodes for each thread, while they have fewer than the agents."""
        team, nodes = self._subdomain.team, self.nodes.reshape(-1)
        most = 1 + len(agents) * self._width // len(nodes)
        spans = team.spans(len(agents), max(_FEWEST_PER_THREAD, len(agents) // most))
        del self._copies[len(spans) - 1 :]
        self._copies += [np.empty_like(nodes) for _ in range(len(spans) - 1 - len(self._copies))]
        targets = [nodes, *self._copies]

        def deposit(thread: int, part: int) -> None:
            (first, stop), scratch = spans[part], self.scratch[thread]
            targets[part].fill(0.0)
            self._deposit(agents[first:stop], self.patch, self._pivot, scratch, targets[part])

        def add_copies(_: int, span: Span) -> None:
            for copy in self._copies:
                nodes[span[0] : span[1]] += copy[span[0] : span[1]]

        team.map(deposit, range(len(spans)))
        if self._copies:
            team.map(add_copies, team.spans(len(nodes), _FEWEST_NUMBERS_PER_THREAD))


def _near_weights(mesh: Mesh, weights: NDArray) -> NDArray:
    """Return the stencil at the offsets 0, 1 and 2 on each axis, with their periodic images."""
    gaps = (np.arange(-halo, halo + 1) - np.arange(3)[:, None] for halo in mesh.halo)
    x, y, z = ((g % n if n else g) == 0 for g, n in zip(gaps, mesh.periods, strict=True))
    return np.einsum("abc,ia,jb,kc->ijk", weights, x, y, z).ravel()  # exact, with so few bits
