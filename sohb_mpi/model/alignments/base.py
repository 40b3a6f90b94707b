"""What the solvers, the starts, the analysis and the figures may ask of an alignment."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.model.targets import Target
from sohb_mpi.simd.lanes import Real
from sohb_mpi.so3.arrays import components, matrices
from sohb_mpi.so3.quaternions import Matrix, Quaternion, to_matrix
from sohb_mpi.so3.vectors import Vector
from sohb_mpi.theory.angles import Rate
from sohb_mpi.theory.continuum import Coefficients, coefficients
from sohb_mpi.theory.order import Order, mean_attitudes
from sohb_mpi.theory.viscosity import viscosities
from sohb_mpi.theory.viscous_terms import Viscosities
from sohb_mpi.theory.von_mises import VonMises

Columns = tuple[Vector, Vector, Vector]  # of a matrix


class Equations(NamedTuple):
    """The lane functions in which the continuum equations of one alignment differ from another's.

    The continuum solver builds them into its kernels.
    """

    #: The rotation from one attitude to another, as far as the alignment tells them apart.
    turn_between: Callable[[Quaternion, Quaternion], Quaternion]
    #: The flux of ρΛ along an axis plus a speed times ρΛ, from c1 to c4, ρ, Λ, the axis and that
    #: speed.
    flux: Callable[[Coefficients, Real, Columns, int, Real], Columns]
    #: The attitude that is nearest to ρΛ + G, from ρ, Λ's quaternion and the gain G.
    nearest: Callable[[Real, Quaternion, Columns], Quaternion]


class Words(NamedTuple):
    """How reports and figures speak of an alignment."""

    noun: str  # what has a local mean, as in "each agent's heading"
    aligned: str  # what follows "The flock aligns"
    order: str  # what follows "The order is"
    angles: tuple[str, ...]  # the names of as many of yaw, pitch and roll as mean something
    correlation: str = "attitude correlation, tr(AᵀB)/3"  # the label of an axis


class Alignment(ABC):
    """One value of `model.alignment`, in space or in a plane.

    Agents sum what their neighbours have `shown`, and turn toward one of the `targets` of that sum.
    A flock is measured by J, the mean of what is `measured`: an array (..., 9), row by row.
    """

    #: The value of `model.alignment`, and the number of the box's sides.
    name: str
    dimension: int = 3
    #: About how many axes the mean attitude can turn with any effect.
    freedom: int
    #: Where the argument μ of ν lies for the polar target.
    mu_range: tuple[float, float]
    #: By how much that argument exceeds what a target's `alignment` returns.
    mu_offset: float = 0.0
    #: The entries of J, and of the neighbours' mean M, that have any effect.
    entries: slice | list[int]
    #: The entries of J whose products make the correlation of attitudes.
    correlated: slice | list[int] = slice(9)
    #: Whether agents tell a neighbour's head from its tail. If not, they share only an axis.
    has_head: bool = True
    #: The target for each value of `model.target`.
    targets: Mapping[str, Target]
    #: What the continuum solver needs, if it takes this alignment.
    equations: Equations
    words: Words

    @property
    def has_roll(self) -> bool:
        """Whether the flock shares a roll. Otherwise only the heading of its mean counts."""
        return self.freedom == 3

    @property
    def rolls_freely(self) -> bool:
        """Whether bodies roll and nothing aligns that, so that their rolls are random."""
        return self.freedom == 2

    @staticmethod
    @abstractmethod
    def shown(q: Quaternion) -> tuple:
        """Return what an attitude adds to its neighbours' sums. It is a lane function."""

    @staticmethod
    @abstractmethod
    def size(total: Any) -> Real:
        """Return the size m of such a sum, which is 1 for one agent. It is a lane function."""

    #: The lane function whose mean is J. Its first column must be the heading.
    measured: Callable[[Quaternion], Matrix] = staticmethod(to_matrix)

    @abstractmethod
    def order(self, mean: NDArray) -> Order:
        """Return the mean attitude, the order and the mean heading of each J (..., 9)."""

    @abstractmethod
    def law(self, nu: Rate, diffusion: float) -> VonMises:
        """Return the law of the attitudes about their mean in equilibrium, for the polar target."""

    def coefficients(
        self, nu: Rate, diffusion: float, dynamics: str, lead: float = 0.0
    ) -> Coefficients:
        """Return c1 to c4 for the speed 1. Raises `InputError` if the theory has none."""
        return coefficients(
            nu, diffusion, dynamics, alignment=self.name, dimension=self.dimension, lead=lead
        )

    def viscosities(self, nu: Rate, diffusion: float, dynamics: str) -> Viscosities:
        """Return the viscosities for the speed 1, in the units of `theory.viscosity`."""
        return viscosities(nu, diffusion, dynamics, self.name, self.dimension)

    def measure(self, orientation: NDArray) -> NDArray:
        """Return what is `measured` (..., 9) of an array of quaternions (..., 4)."""
        return np.stack(self.measured(components(orientation)), axis=-1)

    def mean_of(self, f: NDArray, freedom: int, density: NDArray | float = 1.0) -> NDArray:
        """Return J (..., 9) from the kinetic equation's coefficients, as `mean_attitudes` does."""
        return mean_attitudes(f, freedom, density)

    def fields(self, mean: NDArray) -> dict[str, NDArray]:
        """Return what a frame stores of each cell's J (..., 9), by name."""
        return self.order(mean)._asdict()

    def mean_from(self, orientation: NDArray, order: NDArray, column: NDArray) -> NDArray:
        """Return J (..., 9) from what a frame stores: Λ, the order, and Λᵀ J e1."""
        stretch = self.stretch(order, column)
        return (matrices(orientation).reshape(stretch.shape) @ stretch).reshape(*order.shape, 9)

    def stretch(self, order: NDArray, column: NDArray) -> NDArray:
        """Return S = ΛᵀJ (..., 3, 3) from what a frame stores: the order, and S's first column.

        S is symmetric. Its other entries are 0 if the rolls cancel.
        """
        stretch = np.zeros((*order.shape, 3, 3))
        stretch[..., 0], stretch[..., 0, :] = column, column
        return stretch

    def observables(self, mass: float, mean: NDArray, nonpositive_det: float) -> dict[str, float]:
        """Return the columns of observables.csv that every solver has.

        `mean` is J over the whole box, of shape (9,). `mass` is ∫ρ, and `nonpositive_det` is the
        share of that mass whose neighbourhood has det M ≤ 0.
        """
        return {
            "mass": mass,
            **self.observables_of(mean[None])[0],
            "nonpositive_det": nonpositive_det,
        }

    def observables_of(self, means: NDArray) -> list[dict[str, float]]:
        """Return those of the columns that follow from J, for each of some (n, 9)."""
        _, orders, headings = self.order(means)
        return [
            {"order": order, "heading_x": x, "heading_y": y, "heading_z": z}
            for order, (x, y, z) in zip(orders.tolist(), headings.tolist(), strict=True)
        ]
