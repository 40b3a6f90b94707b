"""Agents that push each other apart where they overlap."""

from typing import Any

import numpy as np

from sohb_mpi.model.terms.term import Term


class SoftSpheres(Term):
    """Agents closer than `radius` push each other apart, and their positions may diffuse.

        dx = stiffness Σ (radius − r) u dt + √(2 diffusion) dW,

    where r is a neighbour's distance, and u the unit vector away from it. This adds to the flight.
    With model.nu = 0 these are the active Brownian particles of Fily and Marchetti (2012), whose
    headings diffuse at the rate model.diffusion. A dense phase needs dt under about 0.05/stiffness.

    :param radius: the distance at which two agents touch, so the *diameter* of a sphere.
    :param stiffness: the mobility times the spring constant, which is a rate. Below 0 it attracts.
    :param diffusion: the diffusion coefficient of the position, or three along x, y and z.
    :param core: within this distance the push falls linearly to 0. Without it, the push between two
        agents on almost one spot swings round so fast that no step resolves it. A random start has
        such pairs, and so gets a warning. A core that agents never reach again changes only that.
        Half of `radius` is a good choice.

    >>> import sohb_mpi
    >>> spheres = {"radius": 0.02, "stiffness": 50}
    >>> case = sohb_mpi.load_case("disorder", {"model.nu": 0, "terms.soft_spheres": spheres})
    >>> case.terms.soft_spheres.diffusion
    0.0
    """

    radius: float
    stiffness: float = 1.0
    diffusion: float = 0.0
    core: float = 0.0

    def __post_init__(self) -> None:
        if np.ndim(self.radius) or not 0 < self.radius < np.inf:
            raise ValueError(f"radius must be a finite number above 0, but it is {self.radius}")
        if np.ndim(self.stiffness) or not np.isfinite(self.stiffness):
            raise ValueError(f"stiffness must be a finite number, but it is {self.stiffness}")
        if np.ndim(self.core) or not 0 <= self.core < self.radius:
            raise ValueError(f"core must be a number from 0 to under radius, but it is {self.core}")
        given = np.asarray(self.diffusion)
        if given.shape not in ((), (3,)) or not ((given >= 0) & (given < np.inf)).all():
            raise ValueError(
                f"diffusion must be a finite number of 0 or more, or three such, but it is {given}"
            )

    def pair(self, me: Any, other: Any, offset: Any) -> Any:
        """Return the overlap as a vector. Two agents on one spot have no direction to part in."""
        distance = np.linalg.norm(offset)
        distance = np.maximum(distance, self.core) if self.core else distance
        return np.where(distance > 0, 1 - self.radius / distance, 0.0) * offset

    def rates(self, me: Any, total: Any) -> dict:
        """Return the velocity that the neighbours add."""
        return {"move": self.stiffness * total}

    def noise(self, me: Any, total: Any) -> dict:
        """Return the diffusion coefficient of the position."""
        return {"move": self.diffusion}
