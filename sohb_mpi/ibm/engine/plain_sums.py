"""A faster way, with four lanes, to sum what all sources within one radius show.

Four agents that share a list would each weigh twice as many sources as they have neighbours. Here
each lists just its own, from rough positions with a source in each lane, and then adds their whole
rows. Where rounding leaves a doubt, the lists are checked in double precision. The rows come in the
same order as in `pair_sums`, so the bits are the same. All of this is traced.
"""

import functools
from typing import Any

from sohb_mpi.ibm.engine.candidates import Around, Scale
from sohb_mpi.ibm.engine.store import SPARE
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import FLOATS, WIDTH, any_lane, fma
from sohb_mpi.simd.tracing.across import append_chosen, lane_of, lanes_below
from sohb_mpi.simd.tracing.loops import Variable, each, when
from sohb_mpi.simd.tracing.symbols import INDEX, Kind, as_kind

_WIDEST_BOX = 512  # reaches. In a wider one, rounding leaves too many doubts
_REALS, _ROUGH, _PLACES = Kind("float64", WIDTH), Kind("float32", FLOATS), Kind("int32", FLOATS)


def pays(width: int, scale: Scale) -> bool:
    """Return whether this way is the faster for so many sums, in space and in double precision."""
    return WIDTH == 4 and 5 <= width <= 12 and scale.reaches <= _WIDEST_BOX


def plain_sums(
    around: Around, ring: Any, scale: Scale, points: list, radius: float, width: int
) -> tuple[list, Any]:
    """Return the `width` sums for each of a group's points, and how many rows they have added.

    `around` must have the group's windows, and a source's row its position and then what it shows.
    """
    lists = ring.integers, ring.more_integers, ring.further_integers, ring.last_integers
    lengths, is_doubtful = _list_roughly(
        around, scale.arrays_of(ring), scale, points, radius, lists
    )
    with when(is_doubtful, is_rare=True):
        for point, places, length in zip(points, lists, lengths, strict=True):
            length.value = _keep_within(
                ring.doubles, 3 + width, point, radius, places, length.value
            )
    longest = functools.reduce(maximum, (length.value for length in lengths))
    for places, length in zip(lists, lengths, strict=True):
        for n in each(length.value, longest, FLOATS):
            places[n] = as_kind(ring.capacity + SPARE, _PLACES)  # whose row is never written

    columns = range(3 - -width % WIDTH, 3 + width, WIDTH)
    sums = [[Variable(0.0, _REALS) for _ in columns] for _ in points]
    for n in each(0, longest):
        for places, own in zip(lists, sums, strict=True):
            row = ring.doubles.at(places[n] * (3 + width))
            for column, total in zip(columns, own, strict=True):
                total.value += row.lanes(column, WIDTH)
    found = [[lane_of(total.value, n) for total in own for n in range(WIDTH)] for own in sums]
    return [own[-width:] for own in found], longest


def _list_roughly(
    around: Around, arrays: list, scale: Scale, points: list, radius: float, lists: tuple
) -> tuple[list[Variable], Any]:
    """List for each point all that may be within the radius. Return whether some may not be."""
    doubt = 2.1 * scale.margin + 1e-6  # in the square of a distance, in reaches
    outer = (radius / scale.reach) ** 2 + doubt
    rough = [[as_kind(scale.of(x), _ROUGH) for x in point] for point in points]
    lengths, closest = [Variable(0) for _ in points], Variable(1.0, _ROUGH)
    for lowest, stop in around.windows():
        for first in each(lowest, stop, FLOATS):
            exists, coordinates = (
                lanes_below(stop - first, FLOATS),
                [x.lanes(first, FLOATS) for x in arrays],
            )
            for point, places, length in zip(rough, lists, lengths, strict=True):
                excess = -outer
                for x, own in zip(coordinates, point, strict=True):
                    excess = fma(x - own, x - own, excess)
                closest.value = minimum(abs(excess), closest.value)
                length.value = append_chosen(places, length.value, first, exists & (excess < 0.0))
    return lengths, any_lane(closest.value < 2.0 * doubt)


def _keep_within(
    rows: Any, width: int, point: list, radius: float, places: Any, length: Any
) -> Any:
    """Drop the places that are not within the radius, and return the list's new length."""
    kept = Variable(0)
    for n in each(0, length):
        place = places[kept.value] = places[n]
        x, y, z = (rows[place * width + axis] - own for axis, own in enumerate(point))
        kept.value += as_kind(fma(x, x, fma(y, y, z * z)) < radius * radius, INDEX)
    return kept.value
