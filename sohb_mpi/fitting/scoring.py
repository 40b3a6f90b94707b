"""Finding where the likelihood's slope vanishes, by Newton's method, and the errors there.

About each axis, a turn in the time Δ is normal, with the mean ∫ω dt and the variance 2DΔ. The slope
of its log-likelihood along a parameter p is

    (∂ω/∂p) r/(2D) + (∂D/∂p) (r² − 2DΔ)/(4D²Δ),    with the residual r = turn − ∫ω dt.

The sum of that has the mean 0 at the true parameters, whatever stands in place of the two
derivatives, provided that it is known before the turn. Three choices use this freedom:

- The derivatives are taken `memory` frames earlier, and so share no error of measurement with r.
  The neighbours are flown straight on from there to the middle of the turn.
- They are differences over a tenth of p to each side. So a sharp radius or cone has a slope too,
  from the neighbours in a shell about its edge, and an error like that of any other parameter.
- They are taken with all other parameters at their lower value. No derivative then has an edge
  just where the model has one, which would put a kink into the equations at their root.

The errors come from the scatter of the slope among blocks of steps, and assume no normal law.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.fitting.parameters import Parameters, changed
from sohb_mpi.fitting.sample import Piece, Sample
from sohb_mpi.fitting.turning import Model, Surroundings, Turning

WIDTH = 0.1  # of a parameter, to each side
_MOST_ROUNDS = 20
_DEGENERATE = 1e-6  # an eigenvalue of the derivatives' correlations, under which it counts as 0


class Solution(NamedTuple):
    """The numbers at which the slope vanishes. Every field has one entry for each of them."""

    values: NDArray
    errors: NDArray
    #: How far the trapezoid rule's error would have moved it, had that not been corrected.
    bends: NDArray
    #: Whether it changes nothing, whether others can make up for it, whether the data push it
    #: beyond what a case may have, and whether it has stopped moving.
    is_idle: NDArray
    is_tangled: NDArray
    is_at_limit: NDArray
    is_settled: NDArray
    #: The half-width of its differences, as a share of the usual one.
    narrowing: NDArray


class _Sums(NamedTuple):
    slopes: NDArray  # (blocks, numbers)
    jacobian: NDArray  # of minus their sum
    overlaps: NDArray  # the products of the derivatives with each other
    bends: NDArray  # the part of the slope that corrects the trapezoid rule
    curvatures: NDArray  # the change of the Jacobian's diagonal over the width


def solved(
    sample: Sample, free: Parameters, values: NDArray, held: NDArray, last: Solution | None = None
) -> Solution:
    """Go from these values to the root. Numbers that are `held` stay, and have no error."""
    narrowing = last.narrowing if last else np.ones(len(values))
    counts = np.bincount(sample.blocks)
    for number in range(_MOST_ROUNDS):
        widths = narrowing * WIDTH * np.where(values != 0, abs(values), 1.0)
        sums = _sums(sample, free, values, np.where(held, 0.0, widths))
        sizes = np.sqrt(np.diag(sums.overlaps))
        is_idle, slope = sizes == 0, sums.slopes.sum(axis=0)
        scales = np.outer(*[1 / np.where(is_idle, np.inf, sizes)] * 2)
        strengths, patterns = np.linalg.eigh(sums.overlaps * scales + np.diag(is_idle))
        is_tangled = (patterns[:, strengths < _DEGENERATE] ** 2).sum(axis=1) > 1e-3
        inverse = _inverse(sums.jacobian, scales)
        scatter = (sums.slopes - np.outer(counts / counts.sum(), slope)) @ inverse.T
        errors = np.sqrt((scatter**2).sum(axis=0) * len(counts) / (len(counts) - 1))

        step, is_at_limit = _step(free, values, slope, sums.jacobian, scales)
        is_curved = abs(sums.curvatures) > 0.5 * abs(np.diag(sums.jacobian))
        is_curved &= (widths > 4 * errors) & (abs(step) < widths) & ~free.is_range
        narrowing = np.where(is_curved, narrowing / 2, narrowing)
        # Within a small part of the width the equations are linear, so that step was the last.
        # With few neighbours near an edge they are rough, and late steps only circle the root.
        is_late = number >= _MOST_ROUNDS // 2
        slack = np.maximum(errors * (1.0 if is_late else 0.3), 0.2 * widths)
        slack = np.where(is_at_limit, 0.3 * over(sizes), slack)
        is_settled = ~is_curved & (abs(step) <= slack)
        values = values + (step / 2 if is_late and free.model(values + step / 2) else step)
        if is_settled.all():
            break
    bends, errors = inverse @ sums.bends, np.hypot(errors, is_late * step / 2)
    return Solution(values, errors, bends, is_idle, is_tangled, is_at_limit, is_settled, narrowing)


def bounds_of(free: Parameters, values: NDArray, widths: NDArray) -> tuple[NDArray, NDArray]:
    """Return each number less its width, and plus it. One that a case refuses stays as it is."""

    def moved(sign: int) -> NDArray:
        ends = enumerate(values + sign * widths)
        return np.array([x if free.model(changed(values, n, x)) else values[n] for n, x in ends])

    return moved(-1), moved(1)


def turnings(models: Sequence[Any], near: Surroundings) -> dict[Model, Turning]:
    """Return what each of the models does to these rows."""
    return {model: model.turning(near) for model in dict.fromkeys(models)}


def over(values: NDArray) -> NDArray:
    """Return 1/values, and 0 for a value of 0. An axis with no noise has no likelihood."""
    return 1 / np.where(values > 0, values, np.inf)


def _inverse(jacobian: NDArray, scales: NDArray) -> NDArray:
    return np.linalg.pinv(jacobian * scales, rcond=_DEGENERATE) * scales


def _step(
    free: Parameters, values: NDArray, slope: NDArray, jacobian: NDArray, scales: NDArray
) -> tuple[NDArray, NDArray]:
    """Return Newton's step as far as the case allows it, and which numbers met a limit.

    The number that oversteps most is cut short first. The others then get a new step, which does
    not count on the part that is not taken.
    """
    longest = np.where(free.is_range, 2 * WIDTH * abs(values), np.inf)
    step, is_cut, is_at_limit = np.zeros(len(values)), *np.zeros((2, len(values)), bool)

    def allowed(n: int, move: float) -> float:
        moves = (share * move for share in (1, 0.9, *0.5 ** np.arange(1, 20)))
        return next((x for x in moves if free.model(changed(values, n, values[n] + x))), 0.0)

    while not is_cut.all():
        taken = np.where(is_cut, step, 0.0)
        inverse = _inverse(jacobian, scales * np.outer(~is_cut, ~is_cut))
        step = taken + inverse @ (slope - jacobian @ taken)
        short = np.clip(step, -longest, longest)
        cut = np.array([allowed(*move) for move in enumerate(short)])
        excess = np.where(is_cut, 0.0, abs(step - cut) / np.maximum(abs(values), 1e-100))
        if not excess.any():
            break
        n = excess.argmax()
        step[n], is_cut[n], is_at_limit[n] = cut[n], True, cut[n] != short[n]
    steps = (share * step for share in (1, 0.5, 0.1) if free.model(values + share * step))
    return next(steps, 0 * step), is_at_limit


def _sums(sample: Sample, free: Parameters, values: NDArray, widths: NDArray) -> _Sums:
    (lows, highs), count, memory = bounds_of(free, values, widths), len(values), sample.memory
    lower, upper = ([free.model(changed(values, *x)) for x in enumerate(e)] for e in (lows, highs))
    corner, beside = free.model(lows), [free.model(changed(lows, *x)) for x in enumerate(highs)]
    starts = [corner] * count
    if not (corner and all(beside)):  # the case forbids those lower values together
        starts, beside = lower, upper
    centre, per_span = free.model(values), over(highs - lows)
    models: list[Any] = [centre, *lower, *upper, *starts, *beside]
    shapes: Any = (sample.blocks[-1] + 1, count), (count, count), (count, count), count, count
    slopes, jacobian, overlaps, bends, curvatures = map(np.zeros, shapes)
    reach = max(model.reach for model in models)
    for piece in sample.pieces(reach + min(0.25 * reach, 0.5 * sample.flight)):
        found: dict[Any, Turning] = turnings([centre, *lower, *upper], piece.near)
        misfits = {model: _misfit(piece, turning, memory) for model, turning in found.items()}
        ahead: dict[Any, Turning] = turnings(
            [*starts, *beside], piece.near.after_flying(sample.flight)
        )
        earlier, interval = piece.steps - memory, piece.intervals[piece.steps]
        precision = over(2 * found[centre].diffusion[earlier])
        weights = np.hstack([precision, precision**2 / (interval * (1 + 2 * memory))])
        rises = [
            np.hstack(ahead[b]) - np.hstack(ahead[a]) for a, b in zip(starts, beside, strict=True)
        ]
        derivatives = np.array(rises)[:, earlier] * per_span[:, None, None]
        factors = derivatives * weights
        flat, own = factors.reshape(count, -1), misfits[centre]
        for n, parts in enumerate((factors * own).sum(axis=2)):
            slopes[:, n] += np.bincount(piece.blocks, parts, len(slopes))
            below, above = misfits[lower[n]], misfits[upper[n]]
            jacobian[:, n] += flat @ (below - above).ravel() * per_span[n]
            if lows[n] < values[n] < highs[n]:
                curvatures[n] += 2 * flat[n] @ (below + above - 2 * own).ravel() * per_span[n]
        overlaps += flat @ (derivatives * interval).reshape(count, -1).T
        bend = piece.bend(found[centre])
        bends += (factors[..., : bend.shape[1]] * bend).sum(axis=(1, 2))
    return _Sums(slopes, jacobian, overlaps, bends, curvatures)


def _misfit(piece: Piece, turning: Turning, memory: int) -> NDArray:
    """Return r and r² − 2DΔ for each step, side by side. Both have the mean 0 in the true model."""
    residuals, steps = piece.residuals(turning), piece.steps
    spread = 2 * piece.over_frame(turning.diffusion)[steps]
    drift = residuals[steps] + piece.bend(turning)
    return np.hstack([drift, piece.squares(residuals, memory) - spread])
