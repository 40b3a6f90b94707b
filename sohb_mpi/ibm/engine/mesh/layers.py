"""Exchanging layers of the mesh between nearby ranks, in one round of messages.

A rank sends what its own agents have deposited to every rank whose stencil reaches those nodes, or
periodic images of them, and the receiver adds it all up. Deposits add without rounding, so each
node comes to the same bits however the agents are shared.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.engine.mesh.nodes import Mesh
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.simd.compiler import Stack

Part = tuple[slice, slice, slice]  # of an array that is laid out as a `Patch`


class Layers:
    """Who sends which nodes to whom, for one tiling and `width` numbers at each node."""

    def __init__(self, comm: Communicator, mesh: Mesh, tiling: Tiling, width: int) -> None:
        self._comm, self._mesh, self._width, own = comm, mesh, width, comm.rank
        self._firsts, self._stops = mesh.touched(tiling.lower, tiling.upper)
        #: The first node that this rank's agents touch along each axis, and how many they touch.
        self.first, self.counts = self._firsts[own], self._stops[own] - self._firsts[own]
        lowest, highest = self._turns(own, slice(None))
        partners = [p for p in np.flatnonzero((lowest <= highest).all(axis=1)).tolist() if p != own]
        self._kept = list(self._overlaps(own, own))
        self._sent = {p: [part for part, _ in self._overlaps(own, p)] for p in partners}
        self._received = [part for p in partners for _, part in self._overlaps(p, own)]
        self._messages, self._arrivals = Buffer(), Buffer()

    def add_up(self, own: Stack, total: Stack) -> dict[str, int]:
        """Fill `total`, which has a halo, with all ranks' deposits. Only nearby ranks take part.

        Return how many messages and bytes leave this rank.
        """
        sizes = {p: sum(own[part].size for part in parts) for p, parts in self._sent.items()}
        room, outgoing = self._messages.fresh(sum(sizes.values())), {}
        for partner, parts in self._sent.items():
            outgoing[partner], room = room[: sizes[partner]], room[sizes[partner] :]
            for layer, packed in _packed(own, parts, outgoing[partner]):
                packed[:] = layer
        self._arrivals.fresh(0)
        swap = self._comm.begin_swap(outgoing, self._arrivals)
        total.fill(0.0)
        for origin, target in self._kept:
            total[target] += own[origin]
        swap.finish()
        for layer, packed in _packed(total, self._received, self._arrivals.rows):
            layer += packed
        return {"messages": len(outgoing), "bytes": self._messages.rows.nbytes}

    def _turns(self, sender: int, receivers: int | slice) -> tuple[NDArray, NDArray]:
        """Return the fewest and most periods by which the sender's nodes meet those needed."""
        halo, periods = self._mesh.halo, self._mesh.periods
        least = self._firsts[receivers] - halo - self._stops[sender] + 1
        most = self._stops[receivers] + halo - self._firsts[sender] - 1
        steps = np.maximum(periods, 1)
        lowest, highest = -(-least // steps), most // steps
        return (
            np.where(periods, lowest, np.maximum(lowest, 0)),
            np.where(periods, highest, np.minimum(highest, 0)),
        )

    def _overlaps(self, sender: int, receiver: int) -> Iterator[tuple[Part, Part]]:
        """Yield each block that travels, as a part of the sender's array and of the receiver's."""
        halo, (lowest, highest) = self._mesh.halo, self._turns(sender, receiver)
        needed, end = self._firsts[receiver] - halo, self._stops[receiver] + halo
        for turns in itertools.product(*map(range, lowest, highest + 1)):
            shift = self._mesh.periods * turns
            image = self._firsts[sender] + shift
            first, stop = np.maximum(image, needed), np.minimum(self._stops[sender] + shift, end)
            yield self._part(first - image, stop - image), self._part(first - needed, stop - needed)

    def _part(self, first: NDArray, stop: NDArray) -> Part:
        scale = (self._width, 1, 1)
        x, y, z = map(slice, (first * scale).tolist(), (stop * scale).tolist())
        return z, y, x


def _packed(nodes: Stack, parts: list[Part], flat: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """Yield each part of the nodes, and its place in a message that has one after the other."""
    for part in parts:
        layer = nodes[part]
        yield layer, flat[: layer.size].reshape(layer.shape)
        flat = flat[layer.size :]
