"""One step without noise of the field's models, with dense arrays over all pairs."""

import numpy as np
import twins
from helpers import simulate, start_from
from scipy.linalg import expm

SPACE = {"box.size": [1.3, 0.9, 1.1], "grid.cells": [4, 3, 2]}
PLANE = {"box.size": [1.3, 0.9], "grid.cells": [4, 3]}
BOXES = {"space": SPACE, "plane": PLANE}


def random_flock(box, count=300, seed=0):
    rng, sides = np.random.default_rng(seed), box["box.size"]
    position = np.zeros((count, 3))
    position[:, : len(sides)] = rng.random((count, len(sides))) * sides
    orientation = twins.random_quaternions(rng, count)
    if len(sides) == 2:
        orientation[:, 1:3] = 0
    return position, orientation / np.linalg.norm(orientation, axis=1, keepdims=True)


def one_step(folder, box, settings, dt=0.01, species=None):
    """Return a run of one step from a random flock that stands still."""
    folder.mkdir(exist_ok=True)
    position, orientation = random_flock(box)
    start = start_from(folder / "start.npz", position, orientation)
    if species is not None:
        np.savez(folder / "start.npz", position=position, orientation=orientation, species=species)
    still = {"model.speed": 0, "model.diffusion": 0, "model.radius": 0.25}
    return simulate(
        folder / "out", "flock", box | start | still | {"ibm.dt": dt, "time.end": dt} | settings
    )


def attitudes(frame):
    return twins.matrices(frame.orientation)


def headings(frame):
    return attitudes(frame)[..., 0]


def weights(run):
    """The kernel's shape between all pairs at the start, with each agent's own term."""
    position, sides = run.frames[0].position, np.array(run.case.box.sides)
    offsets = position - position[:, None]
    share = (
        np.linalg.norm(offsets - sides * np.round(offsets / sides), axis=-1) / run.case.model.radius
    )
    return (share < 1) * (1 - share if run.case.model.kernel == "tent" else 1.0)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def relaxed(heading, goal, nu_t):
    """Headings after dΩ = ν P(G) dt, by which tan(θ/2) shrinks as exp(−ν |G| t)."""
    cos = (heading * unit(goal)).sum(axis=1, keepdims=True).clip(-1, 1)
    across = heading - cos * unit(goal)
    sin = np.linalg.norm(across, axis=1, keepdims=True)
    shrink = np.exp(-nu_t * np.linalg.norm(goal, axis=1, keepdims=True))
    angle = 2 * np.arctan(np.tan(np.arctan2(sin, cos) / 2) * shrink)
    return np.cos(angle) * unit(goal) + np.sin(angle) * across / np.maximum(sin, 1e-300)


def nematic_tensors(weight, heading, dimension):
    own = heading[:, :, None] * heading[:, None, :] - np.diag(np.arange(3) < dimension) / dimension
    return np.einsum("ki,iab->kab", weight, own)


def climbed(heading, tensors, nu_t):
    """Headings after dΩ = ν P(QΩ) dt."""
    return unit(
        np.array([expm(nu_t * q) @ omega for q, omega in zip(tensors, heading, strict=True)])
    )
