"""A group of ranks over mpi4py."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from sohb_mpi.buffers import Buffer
from sohb_mpi.parallel.communicator import Communicator, Value

LARGEST_MESSAGE = 2**30  # bytes; MPI counts overflow at 2 GiB

_COUNT_TAG, _ROWS_TAG, _FUNNEL_TAG = range(3)


@functools.cache
def _private_copy_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, copy: copy.Free())


def _private_copy(comm: Any) -> Any:
    """A duplicate, so that our messages never meet the caller's. Later runs share it."""
    if comm.Get_attr(_private_copy_key()) is None:
        comm.Set_attr(_private_copy_key(), comm.Dup())
    return comm.Get_attr(_private_copy_key())


class MpiCommunicator(Communicator):
    """Two or more ranks of an mpi4py communicator. The base class describes each method."""

    def __init__(self, comm: Any) -> None:
        self.mpi = _private_copy(comm)
        self.rank, self.size = comm.rank, comm.size

    def broadcast(self, value: Value, root: int = 0) -> Value:
        return self.mpi.bcast(value, root)

    def gather_all(self, value: Value) -> list[Value]:
        return self.mpi.allgather(value)

    def sum(self, values: NDArray) -> NDArray:
        total = np.empty_like(values)
        self.mpi.Allreduce(values, total)
        return total

    def maxima(self, values: NDArray) -> NDArray:
        result = np.empty_like(values)
        self.mpi.Allreduce(values, result, MPI.MAX)
        return result

    def barrier(self) -> None:
        self.mpi.Barrier()

    def split(self, group: int) -> Communicator:
        ranks = self.mpi.Split(group)
        if ranks.size > 1:
            return MpiCommunicator(ranks)
        ranks.Free()
        return Communicator()

    def all_to_all(self, rows: NDArray, counts: NDArray) -> NDArray:
        arriving = np.empty_like(counts)
        self.mpi.Alltoall(counts, arriving)
        received = np.empty((arriving.sum(), rows.shape[1]), rows.dtype)
        # Counting in rows keeps MPI's 32-bit offsets from overflowing at 2 GiB.
        row = MPI.INT64_T if rows.dtype == np.int64 else MPI.DOUBLE
        row = row.Create_contiguous(rows.shape[1]).Commit()
        self.mpi.Alltoallv([rows, counts, row], [received, arriving, row])
        row.Free()
        return received

    def swap(self, outgoing: Mapping[int, NDArray], incoming: Buffer) -> None:
        leaving = np.array([[len(rows)] for rows in outgoing.values()], np.int64)
        arriving = np.empty_like(leaving)
        sends, receives = [], []
        for index, (partner, rows) in enumerate(outgoing.items()):
            receives.append(self.mpi.Irecv(arriving[index], partner, _COUNT_TAG))
            sends.append(self.mpi.Isend(leaving[index], partner, _COUNT_TAG))
            sends += [self.mpi.Isend(piece, partner, _ROWS_TAG) for piece in _pieces(rows)]
        MPI.Request.Waitall(receives)
        spaces = np.split(incoming.extend(int(arriving.sum())), np.cumsum(arriving)[:-1])
        receives = [
            self.mpi.Irecv(piece, partner, _ROWS_TAG)
            for partner, space in zip(outgoing, spaces, strict=True)
            for piece in _pieces(space)
        ]
        MPI.Request.Waitall(sends + receives)

    def funnel(self, items: Iterator[tuple[Any, NDArray]]) -> Iterator[tuple[Any, NDArray]]:
        if not self.is_root:
            # Synchronous sends, or small messages from all ranks would pile up on the root.
            for label, array in items:
                self.mpi.ssend((label, array.shape, array.dtype), 0, _FUNNEL_TAG)
                self.mpi.Ssend(array, 0, _FUNNEL_TAG)
            self.mpi.ssend(None, 0, _FUNNEL_TAG)
            return
        yield from items
        for source in range(1, self.size):
            while header := self.mpi.recv(source=source, tag=_FUNNEL_TAG):
                label, shape, dtype = header
                array = np.empty(shape, dtype)
                self.mpi.Recv(array, source, _FUNNEL_TAG)
                yield label, array

    def abort(self, status: int) -> None:
        self.mpi.Abort(status)


def _pieces(rows: NDArray) -> Iterator[NDArray]:
    flat, length = rows.reshape(-1), LARGEST_MESSAGE // rows.itemsize
    return (flat[first : first + length] for first in range(0, len(flat), length))
