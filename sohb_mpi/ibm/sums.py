"""Tables of neighbour sums: a row for each of the nine entries, and a column for each agent."""

import numpy as np

from sohb_mpi.simd.compiler import Table, inline, kernel
from sohb_mpi.simd.elementary import to_word
from sohb_mpi.simd.lanes import WIDTH, lane_numbers, load_span, store_span, sum_of_lanes, where
from sohb_mpi.so3.quaternions import Matrix, determinant


def room_for_sums(agents: int) -> Table:
    """With columns to spare, so that the last agents can fill all lanes too."""
    return np.zeros((9, agents + 3 * WIDTH))


@inline
def load_sums(sums: Table, first: int) -> Matrix:
    return (
        load_span(sums, 0, first), load_span(sums, 1, first), load_span(sums, 2, first),
        load_span(sums, 3, first), load_span(sums, 4, first), load_span(sums, 5, first),
        load_span(sums, 6, first), load_span(sums, 7, first), load_span(sums, 8, first),
    )  # fmt: skip


@inline
def store_sums(sums: Table, first: int, total: Matrix) -> None:
    for entry in range(9):
        store_span(sums, entry, first, total[entry])


@kernel
def count_nonpositive_determinants(sums: Table, agents: int) -> int:
    """How many of these matrices break the theory's assumption that det M > 0."""
    count = 0
    for first in range(0, agents, WIDTH):
        counts = where(lane_numbers() < agents - first, 1.0, 0.0)
        count += sum_of_lanes(
            to_word(where(determinant(load_sums(sums, first)) <= 0.0, counts, 0.0))
        )
    return count
