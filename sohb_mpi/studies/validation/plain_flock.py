"""A flock in plain NumPy and SciPy, for judging fits. It shares no code with the package."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

#: From the headings (n, d), the two agents of each pair and the offsets, the vector (n, d) that
#: pulls each heading.
Pull = Callable[[NDArray, NDArray, NDArray, NDArray], NDArray]


def summed(values: NDArray, owners: NDArray, count: int) -> NDArray:
    """Return for each of so many agents the sum of its rows of `values`."""
    return np.stack([np.bincount(owners, column, count) for column in values.T], axis=1)


def vicsek(nu: float, vision: float = 360.0) -> Pull:
    """Return the pull ν toward the direction of the summed headings, the agent's own included."""

    def pull(heading: NDArray, me: NDArray, other: NDArray, offset: NDArray) -> NDArray:
        if vision < 360:
            ahead = (heading[me] * offset).sum(axis=1) / np.linalg.norm(offset, axis=1)
            is_seen = ahead > np.cos(np.radians(vision / 2))
            me, other = me[is_seen], other[is_seen]
        total = heading + summed(heading[other], me, len(heading))
        return nu * total / np.linalg.norm(total, axis=1, keepdims=True)

    return pull


def plain_flock(
    pull: Pull,
    diffusion: float,
    radius: float,
    size: tuple[float, ...],
    shape: tuple[int, int],
    interval: float,
    steps: int = 5,
    seed: int = 1,
) -> dict[str, NDArray]:
    """Return the "position" and the "heading" of (frames, agents) = `shape`, at the speed 1.

    The box is periodic. Between frames it takes so many `steps` by Heun's method, of the order 2.
    """
    random, sides, dt = np.random.default_rng(seed), np.array(size), interval / steps
    position = random.uniform(0, sides, (shape[1], len(size)))
    heading = _unit(random.normal(size=position.shape) + np.eye(len(size))[0])

    def rate(position: NDArray, heading: NDArray) -> NDArray:
        pairs = cKDTree(position % sides, boxsize=sides).query_pairs(radius, output_type="ndarray")
        me, other = np.concatenate([pairs, pairs[:, ::-1]]).T
        offset = (position[other] - position[me] + sides / 2) % sides - sides / 2
        return _across(heading, pull(heading, me, other, offset))

    frames, now = [], rate(position, heading)
    for step in range(shape[0] * steps):
        if step % steps == 0:
            frames.append((position % sides, heading))
        kick = _across(heading, random.normal(0, np.sqrt(2 * diffusion * dt), heading.shape))
        guess = _turned(heading, dt * now + kick)
        position = position + dt * _unit(heading + guess)
        later = rate(position, guess)
        heading = _turned(heading, _across(heading, dt * (now + later) / 2) + kick)
        now = _across(heading, later)  # the guess is good to dt², so its rate serves again
    return dict(zip(("position", "heading"), map(np.array, zip(*frames, strict=True)), strict=True))


def _unit(vectors: NDArray) -> NDArray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _across(heading: NDArray, vectors: NDArray) -> NDArray:
    return vectors - heading * (heading * vectors).sum(axis=1, keepdims=True)


def _turned(heading: NDArray, turn: NDArray) -> NDArray:
    angle = np.linalg.norm(turn, axis=1, keepdims=True)
    return _unit(np.cos(angle) * heading + np.sinc(angle / np.pi) * turn)
