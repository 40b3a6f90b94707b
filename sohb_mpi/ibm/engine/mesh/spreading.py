"""Applying the stencil to a rank's nodes."""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.ibm.engine.mesh.patch import STRIP
from sohb_mpi.parallel.threads import Team
from sohb_mpi.simd.compiler import Indices, Reals, Stack, kernel
from sohb_mpi.simd.lanes import WIDTH, Span, fma, load_span, splat, store_span

_FEWEST_PER_THREAD = 2**20  # multiplications


def spread(weights: NDArray, deposits: Stack, width: int, nodes: Stack, team: Team) -> None:
    """Fill `nodes` with the stencil's sums over `deposits`, which has a halo for its reach.

    Both are laid out as a `Patch`. Every node adds its terms in the same order.
    """
    z, y, x = np.nonzero(weights.T)
    rows, entries = (z * deposits.shape[1] + y).astype(np.int32), (x * width).astype(np.int32)
    factors, (planes, lines, length) = weights[x, y, z], nodes.shape
    spans = team.spans(planes * lines, 1 + _FEWEST_PER_THREAD // (length * len(factors)))
    team.map(lambda _, span: _spread(span, factors, rows, entries, deposits, nodes), spans)


@kernel
def _spread(
    span: Span, factors: Reals, rows: Indices, entries: Indices, deposits: Stack, nodes: Stack
) -> None:
    lines, length = nodes.shape[1], nodes.shape[2]
    for line in range(span[0], span[1]):
        corner = line // lines * deposits.shape[1] + line % lines
        for entry in range(0, length, STRIP):
            a = b = c = d = splat(0.0)
            for n in range(len(factors)):
                # Spans take an array of three axes as flat.
                at = (corner + rows[n]) * deposits.shape[2] + entries[n] + entry
                a = fma(load_span(deposits, at, 0), factors[n], a)
                b = fma(load_span(deposits, at, WIDTH), factors[n], b)
                c = fma(load_span(deposits, at, 2 * WIDTH), factors[n], c)
                d = fma(load_span(deposits, at, 3 * WIDTH), factors[n], d)
            for part, total in enumerate((a, b, c, d)):
                store_span(nodes, line * length + entry, part * WIDTH, total)
