"""Alignment with inertia, through which a turn crosses a flock as a wave."""

from typing import Any

import numpy as np

from sohb_mpi.model.terms.term import Term


class InertialSpin(Term):
    """The inertial spin model of Cavagna and others (2015): neighbours exert a torque.

        dΩ = ω × Ω dt,        χ dω = (J Ω × ΣΩ′ − η ω) dt + √(2ηT) dW.

    Ω is the heading, and the sum is over the others within `radius`. The agents carry ω as
    "angular_velocity", which starts at 0; the model's spin is χω. It is kept at right angles to Ω,
    and in a plane it has only z. A wall turns Ω, and does not mirror ω.

    With n neighbours in d dimensions, a turn travels at the speed radius·√(J n/(2 (d + 2) χ)), and
    decays at the rate η/2χ. The step is the leapfrog method, so the carried ω is half a step old.
    Keep dt·√(J n/χ) under about 0.3.

    :param radius: how far an agent sees.
    :param coupling: J, the strength of the alignment with each neighbour.
    :param inertia: χ, the moment of inertia.
    :param friction: η. With 0 there is no noise either, and turns never fade.
    :param temperature: T. Each free component of ω gets the variance T/χ.

    >>> import sohb_mpi
    >>> spin = {"radius": 0.05, "coupling": 2, "friction": 0.5, "temperature": 0.1}
    >>> free = {"model.nu": 0, "model.diffusion": 0, "ibm.dt": 0.01}
    >>> list(sohb_mpi.load_case("flock", free | {"terms.inertial_spin": spin}).carried)
    ['angular_velocity']
    """

    radius: float
    coupling: float = 1.0
    inertia: float = 1.0
    friction: float = 0.0
    temperature: float = 0.0

    carries = {"angular_velocity": (0.0, 0.0, 0.0)}

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            may_vanish = name not in ("radius", "inertia")
            if np.ndim(value) or not (0 < value < np.inf or (may_vanish and value == 0)):
                least = "of 0 or more" if may_vanish else "above 0"
                raise ValueError(f"{name} must be a finite number {least}, but it is {value}")
        if self.temperature and not self.friction:
            raise ValueError("temperature acts only through friction, which is 0. Set that too")

    def shown(self, other: Any) -> Any:
        """Return the neighbour's heading."""
        return other.heading

    def update(self, me: Any, total: Any, dt: Any, random: Any) -> dict:
        """Return ω after a step that is exact for a constant torque, with friction and noise.

        As a rate, with the sums held, the torque would add a false friction of J n dt/2.
        """
        damping = self.friction / self.inertia
        memory = -np.expm1(-damping * dt) / damping if damping else dt
        acceleration = self.coupling / self.inertia * np.cross(me.heading, total)
        omega = me.angular_velocity + memory * (acceleration - damping * me.angular_velocity)
        if self.temperature:
            variance = -np.expm1(-2 * damping * dt) * self.temperature / self.inertia
            omega = omega + np.sqrt(variance) * random.normal(size=3)
        return {"angular_velocity": _without_roll(omega, me)}

    def rates(self, me: Any, total: Any) -> dict:
        """Return the angular velocity with which the agent turns."""
        return {"turn": me.angular_velocity * [me.dimension - 2, me.dimension - 2, 1]}


def _without_roll(omega: Any, me: Any) -> Any:
    """Return the part of an angular velocity that turns the heading within the flock's space."""
    return omega * [0, 0, 1] if me.dimension == 2 else omega - (omega @ me.heading) * me.heading
