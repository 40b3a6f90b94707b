"""A group of ranks over mpi4py, which notices when one has left and does not wait for it forever.

A rank whose script ends does not die: it waits in MPI_Finalize for all others, so the launcher
sees nothing wrong. Nor need anything be wrong, as when rank 0 alone goes on to draw a figure. So a
rank only says farewell to the next one as it ends, and that matters only if the next one then
begins a call that needs them all.
"""

import atexit
import functools
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from sohb_mpi.parallel.communicator import Communicator, Growing, Swap, Value

_NOTHING = [None, MPI.BYTE]  # a message with no buffer can outlive Python
_MOMENT = 1.0  # seconds in which a message that is on its way arrives
LARGEST_MESSAGE = 2**30  # bytes; MPI counts overflow at 2 GiB

_ROWS_TAG, _FUNNEL_TAG = range(2)


class Attendance:
    """The checks for the ranks of one mpi4py communicator. Making and freeing it is collective."""

    def __init__(self, comm: Any) -> None:
        # Two copies, since one rank may be leaving a call while another is entering the next.
        self._entering, self._leaving = comm.Dup(), comm.Dup()
        self._previous, self._next = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
        atexit.register(self._say_farewell)

    def free(self) -> None:
        """Give MPI's communicators back."""
        atexit.unregister(self._say_farewell)
        self._entering.Free()
        self._leaving.Free()

    def missing_rank(self) -> int | None:
        """Wait until all ranks have come here, or return one whose script has ended."""
        arrival = self._entering.Ibarrier()
        _happens(lambda: arrival.Test() or self._entering.Iprobe(self._previous), float("inf"))
        return None if _happens(arrival.Test, _MOMENT) else self._previous

    def all_leave_within(self, seconds: float) -> bool:
        """Return whether every other rank calls this too, within that time."""
        return _happens(self._leaving.Ibarrier().Test, seconds)

    def _say_farewell(self) -> None:
        if MPI.Is_finalized():
            return
        requests = [
            self._entering.Isend(_NOTHING, self._next),
            self._entering.Irecv(_NOTHING, self._previous),
        ]
        # Never wait for long: `python -m mpi4py` ends a failed job only after this has returned.
        if not _happens(lambda: MPI.Request.Testall(requests), _MOMENT):
            for request in requests:
                request.Free()  # MPI_Finalize completes it


def _happens(condition: Callable[[], bool], seconds: float) -> bool:
    """Return whether the condition comes true within so many seconds, asking ever less often."""
    start = time.monotonic()
    while not condition():
        if (waited := time.monotonic() - start) > seconds:
            return False
        time.sleep(min(waited / 20, 0.01))
    return True


@functools.cache
def _private_copy_key() -> int:
    def free(comm: Any, key: int, held: tuple[Any, Attendance]) -> None:
        held[0].Free()
        held[1].free()

    return MPI.Comm.Create_keyval(delete_fn=free)


def _private_copy(comm: Any) -> tuple[Any, Attendance]:
    """Return a duplicate that later runs share, whose messages never meet the caller's."""
    if comm.Get_attr(_private_copy_key()) is None:
        comm.Set_attr(_private_copy_key(), (comm.Dup(), Attendance(comm)))
    return comm.Get_attr(_private_copy_key())


class MpiCommunicator(Communicator):
    """Two or more ranks of an mpi4py communicator. The base class describes each method."""

    def __init__(self, comm: Any) -> None:
        self.mpi, self._attendance = _private_copy(comm)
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

    def begin_swap(self, outgoing: Mapping[int, NDArray], incoming: Growing) -> Swap:
        return _Swap(self.mpi, outgoing, incoming)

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

    def roll_call(self) -> None:
        if (rank := self._attendance.missing_rank()) is not None:
            message = (
                f"error: The script has ended on rank {rank}, while rank {self.rank} went on with "
                f"a simulation that needs all ranks. Make every rank take the same calls, and "
                f"leave together."
            )
            try:
                print(message, file=sys.stderr, flush=True)
            finally:
                self.abort(1)

    def all_leave_within(self, seconds: float) -> bool:
        return self._attendance.all_leave_within(seconds)

    def abort(self, status: int) -> None:
        self.mpi.Abort(status)


class _Swap(Swap):
    """One message goes to each partner, who looks how long it is and then makes room for it.

    Only rows too many for one message go in pieces, of which the last is shorter than the others.
    """

    def __init__(self, mpi: Any, outgoing: Mapping[int, NDArray], incoming: Growing) -> None:
        self._mpi, self._partners, self._incoming = mpi, outgoing, incoming
        self._requests = [
            mpi.Isend([piece, MPI.BYTE], partner, _ROWS_TAG)
            for partner, rows in outgoing.items()
            for piece in _pieces(rows)
        ]

    def finish(self) -> None:
        status, waiting, total = MPI.Status(), [], 0
        for partner in self._partners:
            size = LARGEST_MESSAGE
            while size == LARGEST_MESSAGE:
                message = self._mpi.Mprobe(partner, _ROWS_TAG, status)
                size = status.Get_count(MPI.BYTE)
                waiting.append((message, total, total := total + size))
        room = self._incoming.extend(total // self._incoming.row_bytes).reshape(-1).view(np.uint8)
        self._requests += [message.Irecv(room[first:stop]) for message, first, stop in waiting]
        MPI.Request.Waitall(self._requests)


def _pieces(rows: NDArray) -> list[NDArray]:
    if rows.nbytes < LARGEST_MESSAGE:
        return [rows]
    flat = rows.reshape(-1).view(np.uint8)
    return [
        flat[first : first + LARGEST_MESSAGE] for first in range(0, len(flat) + 1, LARGEST_MESSAGE)
    ]
