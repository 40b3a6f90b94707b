"""Sending rows to arbitrary ranks in bounded memory: for input and output, never in a step."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.parallel.communicator import Communicator


def chunk_length(comm: Communicator) -> int:
    """Rows per round: few enough to bound the copies, and enough for messages of some kB."""
    return max(2**15, 64 * comm.size)


def chunks_of(comm: Communicator, rows: NDArray) -> Iterator[NDArray]:
    length = chunk_length(comm)
    return (rows[first : first + length] for first in range(0, len(rows), length))


def redistribute(
    comm: Communicator,
    chunks: Iterator[NDArray],
    owner_of: Callable[[NDArray], NDArray],
    empty: NDArray,
) -> Iterator[NDArray]:
    """Yield the rows that belong to this rank, as they arrive.

    A rank that has run out of chunks sends `empty`, a table with no rows, until all have. Making
    a chunk may raise `SohbError`.
    """
    while True:
        with comm.together():
            chunk = next(chunks, None)
        if not comm.maximum(chunk is not None):
            return
        rows = empty if chunk is None else chunk
        owners = owner_of(rows).astype(np.min_scalar_type(comm.size))  # small types sort by radix
        counts = np.bincount(owners, minlength=comm.size)
        yield comm.all_to_all(rows.take(np.argsort(owners, kind="stable"), axis=0), counts)
