"""The equilibrium of Vicsek's alignment: the heading has von Mises's law, and the roll is free."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.simd.random import Words, fine_uniform, uniform
from sohb_mpi.so3.quaternions import Quaternion, compose, rotation
from sohb_mpi.theory.angles import integrate
from sohb_mpi.theory.von_mises import VonMises, folded

_E1, _E3 = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)


class HeadingLaw(VonMises):
    """The law exp(σ(cos θ)/D)/Z, where θ is the angle between a heading and the mean heading."""

    by_heading = True

    def density(self, angle: ArrayLike) -> NDArray:
        """Return the density at this angle, relative to the uniform law."""
        return self._weight(angle) / (integrate(self._checked_table().mass) / 2)

    def angle_density(self, angle: ArrayLike) -> NDArray:
        """Return the density of θ on [0, π]."""
        return self.density(angle) * np.sin(folded(angle)) / 2

    def deviation(self, words: Words) -> Quaternion:
        """Return draws about the identity: a turn by θ to a random side, with a random roll."""
        side, roll = (rotation(2 * np.pi * uniform(word), _E1) for word in words[:2])
        turn = rotation(self.quantile(fine_uniform(words[2], words[3])), _E3)
        return compose(side, compose(turn, roll))

    def overlap(self, angle: NDArray) -> NDArray:
        """Return the number whose mean is the order: cos θ."""
        return np.cos(angle)


def equilibrium_law(by_heading: bool) -> type[VonMises]:
    """Return the kind of law that Vicsek's alignment has, or else that of body attitudes."""
    return HeadingLaw if by_heading else VonMises
