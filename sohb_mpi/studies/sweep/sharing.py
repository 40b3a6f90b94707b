"""Sharing a script's runs among the ranks of a job, or else among processes on this machine.

The processes are forked, and so know the terms and observers that a script or notebook defines.
"""

import math
import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from tqdm import tqdm

from sohb_mpi.errors import SohbError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation.streams import forgiving

Result = TypeVar("Result")

_PIECES_PER_WORKER, _LONGEST_PIECE = 4, 25
_INHERITED: list[Any] = []  # in a forked process, the function and all its arguments


def shared_out(
    work: Callable[[Any], Result], runs: Sequence[Any], alike: int, world: Communicator, cores: int
) -> list[Result]:
    """Return on every rank `work(run)` for each run, and show how many are done. Collective.

    So many runs in a row are `alike`, and start sooner if one process takes them in turn.
    """
    even = math.ceil(len(runs) / (_PIECES_PER_WORKER * max(world.size, cores)))
    length = min(alike, even, _LONGEST_PIECE)
    pieces = [range(a, min(a + length, len(runs))) for a in range(0, len(runs), length)]
    own, done = pieces[world.rank :: world.size], dict[int, Result]()
    stream = forgiving(sys.stderr)
    interval = 0.2 if stream.isatty() or "ipykernel" in sys.modules else 30.0  # a log keeps each
    looks = {"unit": "run", "desc": "sweep", "mininterval": interval, "maxinterval": 0}
    with tqdm(total=len(runs), file=stream, disable=not world.is_root, **looks) as bar:
        with world.together():
            for number, result in _results(work, runs, own, cores):
                done[number] = result
                # The other ranks are taken to keep pace.
                bar.update(min(world.size, len(runs) - bar.n - (world.size > 1)))
        for share in world.gather_all(done):
            done = done | share
        bar.update(len(runs) - bar.n)
    return [done[number] for number in range(len(runs))]


def _results(
    work: Callable[[Any], Result], runs: Sequence[Any], pieces: list[range], cores: int
) -> Iterator[tuple[int, Result]]:
    numbers = [number for piece in pieces for number in piece]
    can_fork = "fork" in multiprocessing.get_all_start_methods()
    if cores == 1 or len(runs) < 3 or not can_fork or multiprocessing.current_process().daemon:
        yield from ((number, work(runs[number])) for number in numbers)
        return
    yield 0, work(runs[0])  # so that all processes inherit what it has compiled and imported
    rest = [piece for piece in (pieces[0][1:], *pieces[1:]) if piece]
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(min(cores, len(rest)), context, _inherit, (work, runs))
    try:
        for piece, results in zip(rest, pool.map(_work_on, rest), strict=True):
            yield from zip(piece, results, strict=True)
    except BrokenProcessPool:
        raise SohbError(
            "A process of the sweep was killed, perhaps for lack of memory. Set OMP_NUM_THREADS "
            "to fewer cores, which is also how many runs it makes at once."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _inherit(*job: Any) -> None:
    _INHERITED[:] = job


def _work_on(piece: range) -> list[Any]:
    work, runs = _INHERITED
    return [work(runs[number]) for number in piece]
