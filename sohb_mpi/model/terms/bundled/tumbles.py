"""Run and tumble: straight flights between sudden turns."""

from typing import Any

import numpy as np

from sohb_mpi.model.terms.term import Term


class Tumbles(Term):
    """At random times an agent takes a new heading, which is uniform on the circle or the sphere.

    In each step it does so with the chance 1 − exp(−rate·dt). So its heading decorrelates as
    exp(−rate·t) for any dt, and over long times a free agent diffuses with the coefficient
    speed²/(dimension·rate). Runs last whole steps, which raises that by the share (rate·dt)²/12.

    :param rate: the mean number of tumbles in a unit of time.

    >>> import sohb_mpi
    >>> free = {"model.nu": 0, "model.diffusion": 0, "ibm.dt": 0.01}
    >>> sohb_mpi.load_case("disorder", free | {"terms.tumbles.rate": 5}).terms.tumbles.rate
    5.0
    """

    rate: float = 1.0

    def __post_init__(self) -> None:
        if np.ndim(self.rate) or not 0 <= self.rate < np.inf:
            raise ValueError(f"rate must be a finite number of 0 or more, but it is {self.rate}")

    def update(self, me: Any, total: Any, dt: Any, random: Any) -> dict:
        """Return the old heading, or by chance a new one."""
        tumbles = random.uniform() < -np.expm1(-self.rate * dt)
        anywhere = random.normal(size=3) * [1, 1, me.dimension - 2]
        return {"heading": np.where(tumbles, anywhere, me.heading)}
