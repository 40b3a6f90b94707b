"""Fits to flocks of a plain NumPy program find its parameters, and their error bars are honest.

Each flock is fitted as it is, and with each fault that real tracks have.

There are 24 planar flocks with ν = 2, D = 0.5 and R = 1, each of 70 agents in 500 frames that are
0.1/ν apart. The faults drop 15 % of the fixes, or three frames in four, or the headings. The last
gives the positions of every second frame errors of 8 % of a step, and uses them alone.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.figures import style
from sohb_mpi.fitting.estimation import fit
from sohb_mpi.loading import load_case
from sohb_mpi.reading import open_tracks
from sohb_mpi.studies.validation.lab import Lab
from sohb_mpi.studies.validation.plain_flock import plain_flock, vicsek
from sohb_mpi.studies.validation.rows import Row, exactly, within

_TRUTH = {"model.nu": 2.0, "model.diffusion": 0.5, "model.radius": 1.0}
_SIZE, _SHAPE, _INTERVAL = (11.0, 8.0), (500, 70), 0.05
_FAULTS = ("none", "gaps", "sparse frames", "no headings", "noisy positions")


def study(lab: Lab) -> Iterator[Row]:
    """Yield each parameter's mean over the flocks, and how often the error bars hold the truth."""
    seeds = range(1, 1 + lab.pick(2, 24))
    found = np.array(list(lab.workers.map(_fits, seeds)))  # (flocks, faults, keys, 2)
    truth = np.array(list(_TRUTH.values()))
    shares, misses = found[..., 0] / truth, (found[..., 0] - truth) / found[..., 1]
    for fault, own in zip(_FAULTS, shares.swapaxes(0, 1), strict=True) if lab.is_full else ():
        for name, values in zip(("nu", "D", "R"), own.T, strict=True):
            yield within(f"{fault}, fitted {name} over the true", 1.0, mean_of(values), 0.05)
    for count, share in ((1, 0.683), (2, 0.954)):
        covered = mean_of((abs(misses) < count).mean(axis=(1, 2)))
        # The faults of one flock are not independent, so only its three keys count.
        spread = float(np.sqrt(share * (1 - share) / (len(seeds) * len(truth))))
        name = f"share of fits within {count} error(s) of the truth"
        yield within(name, share, Estimate(covered.value, spread), round(3 * spread, 2))
    yield within("largest miss, in errors", 0.0, exactly(abs(misses).max()), 4.0)

    figure, panels = style.panels(3, sharey=True)
    for panel, key, own in zip(panels, _TRUTH, np.moveaxis(misses, 2, 0), strict=True):
        panel.axvspan(-1, 1, color=style.ORANGE, alpha=0.3, linewidth=0)
        panel.plot(own, np.broadcast_to(range(len(_FAULTS)), own.shape), "|", color=style.BLUE)
        panel.set(xlabel="(fit − truth)/error", title=key, xlim=(-4, 4))
    panels[0].set_yticks(range(len(_FAULTS)), _FAULTS)
    lab.save(figure, "fitting")


def with_fault(flock: dict[str, NDArray], fault: str, seed: int) -> tuple[dict[str, NDArray], int]:
    """Return a flock's arrays with one of the faults, and every how many frames they keep."""
    random, position = np.random.default_rng([seed, 1]), flock["position"]
    if fault == "gaps":
        is_seen = np.where(random.random((*position.shape[:2], 1)) < 0.15, np.nan, 1.0)
        return {name: is_seen * values for name, values in flock.items()}, 1
    if fault == "sparse frames":
        return {name: values[::4] for name, values in flock.items()}, 4
    if fault == "no headings":
        return {"position": position}, 1
    if fault == "noisy positions":
        return {"position": position[::2] + random.normal(0, 0.008, position[::2].shape)}, 2
    return flock, 1


def _fits(seed: int) -> list:
    nu, diffusion, radius = _TRUTH.values()
    flock = plain_flock(vicsek(nu), diffusion, radius, _SIZE, _SHAPE, _INTERVAL, 3, seed)
    guess, found = load_case("flock", {"box.size": _SIZE, "model.radius": 0.5}), []
    for fault in _FAULTS:
        arrays, every = with_fault(flock, fault, seed)
        with warnings.catch_warnings(action="ignore"):  # a missing number is NaN, which fails
            found.append(
                [*fit(open_tracks(arrays, every * _INTERVAL, _SIZE), guess, _TRUTH).values()]
            )
    return found
