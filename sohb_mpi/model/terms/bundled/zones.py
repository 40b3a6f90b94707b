"""Repulsion, alignment and attraction in three zones, as in a school of fish."""

from typing import Any

import numpy as np

from sohb_mpi.model.terms.term import Term


class Zones(Term):
    """The model of Couzin and others (2002), a rule that acts once in each step ibm.dt.

    Let u be the unit vector toward a neighbour, and Ω′ its heading. An agent desires the direction

        −Σ u                      if any others are within `repulsion_radius`, summed over those;
        unit(Σ Ω′) + unit(Σ u)    otherwise.

    The sum of Ω′ is over those that it sees within `alignment_radius`, and that of u over those
    that it sees from there to `radius`. An empty sum adds nothing, and with no desire it keeps its
    heading. The direction gets a random error, and the agent turns toward it by at most
    turning_rate·dt.

    :param repulsion_radius: the end of the first zone, in which no neighbour is hidden.
    :param alignment_radius: the end of the second zone. A zone may have the width 0.
    :param radius: the end of the zone of attraction.
    :param turning_rate: the fastest turn, in radians in a unit of time.
    :param blind_angle: the full opening angle of the cone behind that is not seen, in degrees.
    :param error: the standard deviation of the error in radians, toward each side.

    >>> import sohb_mpi
    >>> school = {"model.nu": 0, "model.diffusion": 0, "model.speed": 3, "box.size": [80, 80, 80]}
    >>> school |= {"ibm.agents": 100, "ibm.dt": 0.1, "terms.zones.alignment_radius": 8}
    >>> sohb_mpi.load_case("blob", school).terms.zones.radius
    15.0
    """

    repulsion_radius: float = 1.0
    alignment_radius: float = 2.0
    radius: float = 15.0
    turning_rate: float = 0.7
    blind_angle: float = 90.0
    error: float = 0.05

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if np.ndim(value) or not 0 <= value < np.inf:
                raise ValueError(f"{name} must be a finite number of 0 or more, but it is {value}")
        if not self.repulsion_radius <= self.alignment_radius <= self.radius:
            raise ValueError(
                f"alignment_radius must lie from repulsion_radius to radius, but the three zones "
                f"end at {self.repulsion_radius:g}, {self.alignment_radius:g} and {self.radius:g}"
            )
        if self.blind_angle >= 360:
            raise ValueError(f"blind_angle must be under 360 degrees, but it is {self.blind_angle}")

    def pair(self, me: Any, other: Any, offset: Any) -> tuple:
        """Return whether the neighbour is too close, and what it adds in each of the zones."""
        distance, toward = np.linalg.norm(offset), _unit(offset)
        is_close, is_far = distance < self.repulsion_radius, distance >= self.alignment_radius
        # With no blind angle, rounding must not hide a neighbour straight behind.
        least_cosine = -np.cos(np.radians(self.blind_angle / 2)) if self.blind_angle else -2.0
        is_seen = toward @ me.heading >= least_cosine
        return (
            np.where(is_close, 1.0, 0.0),
            np.where(is_close, -toward, 0.0),
            np.where(is_seen & ~is_far, other.heading, 0.0),
            np.where(is_seen & is_far, toward, 0.0),
        )

    def update(self, me: Any, total: Any, dt: Any, random: Any) -> dict:
        """Return the heading after the turn toward the desired direction."""
        too_close, away, headings, toward = total
        desire = np.where(too_close > 0, away, _unit(headings) + _unit(toward))
        desire = np.where(desire @ desire > 0, _unit(desire), me.heading)
        if self.error:
            slip = _across(desire, random.normal(0, self.error, 3) * [1, 1, me.dimension - 2])
            desire = _turned(desire, _unit(slip), np.linalg.norm(slip))
        side = _across(me.heading, desire)
        angle = np.arctan2(np.linalg.norm(side), desire @ me.heading)
        side = np.where(side @ side > 0, _unit(side), me.attitude[:, 1])  # to go back, turn left
        return {"heading": _turned(me.heading, side, np.minimum(angle, self.turning_rate * dt))}


def _unit(vector: Any) -> Any:
    """Return the vector scaled to the length 1. The vector 0 stays 0."""
    length = np.linalg.norm(vector)
    return np.where(length > 0, 1 / length, 0.0) * vector


def _across(direction: Any, vector: Any) -> Any:
    """Return the part of a vector at right angles to a unit vector, even if it is mere rounding."""
    return np.cross(np.cross(direction, vector), direction)


def _turned(direction: Any, side: Any, angle: Any) -> Any:
    """Return a unit vector after a turn toward another, which is at right angles to it."""
    return np.cos(angle) * direction + np.sin(angle) * side
