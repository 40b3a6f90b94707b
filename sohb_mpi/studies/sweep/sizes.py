"""Warning of a sweep over box.size, or over a wall's radius, that changes more than the size.

The total mass is 1 in any box, so the mean density is one over the open volume, however many
agents there are. By default, every term of the model that grows with the density is therefore
weaker in a larger box. Another model.normalisation, with ibm.density, keeps them all.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from sohb_mpi.case.rates import mean_size, relaxation_rate
from sohb_mpi.case.schema import Case
from sohb_mpi.studies.sweep.points import Point

_ROUNDING = 0.01  # users type values with a few digits


class _Strength(NamedTuple):
    """What one key amounts to at the mean density."""

    key: str
    name: str
    of: Callable[[Case], float]  # 0 where the model has no such term
    scaling: str = "in proportion to the volume"  # of the key, for a strength that stays the same


_STRENGTHS = (
    _Strength(
        "model.nu",
        "the mean target's rate of alignment, model.nu over the volume",
        lambda case: relaxation_rate(case) if case.model.target_grows else 0.0,
    ),
    _Strength(
        "steering.repulsion",
        "steering.repulsion over the volume",
        lambda case: sum(-min(pull.strength, 0) for pull in case.pulls) / case.volume,
    ),
    _Strength(
        "steering.attraction",
        "steering.attraction over the volume",
        lambda case: sum(max(pull.strength, 0) for pull in case.pulls) / case.volume,
    ),
    _Strength(
        "model.saturation",
        "model.saturation times the volume",
        lambda case: case.model.saturation / mean_size(case, 1 / case.volume),
        "in inverse proportion to the volume",
    ),
)


def size_warnings(points: list[Point], with_size: Collection[str]) -> Iterator[str]:
    """Yield a message for each strength of the model that changes from one size to the next.

    `with_size` has keys that vary together. There is none to give unless one of them is a size.
    """
    radii = (key for key in with_size if key.startswith("walls.") and key.endswith(".radius"))
    if not (size := "box.size" if "box.size" in with_size else next(radii, "")):
        return
    lines: dict[str, list[Point]] = defaultdict(list)  # of points that differ only in those keys
    for point in points:
        others = [value for key, value in point.values.items() if key not in with_size]
        lines[str(others)].append(point)
    for strength in _STRENGTHS:
        for line in lines.values():
            found = {str(point.values[size]): strength.of(point.case) for point in line}
            values = [value for value in found.values() if value]
            if values and not math.isclose(min(values), max(values), rel_tol=_ROUNDING):
                listed = ", ".join(f"{value:.4g} at {label}" for label, value in found.items())
                yield (
                    f"--vary {size} changes the physics as well as the size. The total mass is 1 "
                    f"in any box, so what acts is {strength.name}: {listed}. To keep it, vary "
                    f"{strength.key} {strength.scaling}, and list it with {size} after "
                    f'--together. Or set ibm.density, with model.normalisation = "sum" or "count".'
                )
                break
