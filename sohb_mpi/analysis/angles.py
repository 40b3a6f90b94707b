"""The angles between bodies and their neighbours' mean attitude, from agents or from f."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from sohb_mpi.analysis.changes import as_of
from sohb_mpi.analysis.distribution import bins_of, cells_with_means, require_attitudes
from sohb_mpi.analysis.frame import Frame, agents_in_pieces
from sohb_mpi.analysis.moments import DENSITY, angles_between, state_of
from sohb_mpi.analysis.run import Run, frame_of
from sohb_mpi.analysis.tracks import refuse_tracks
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import replace
from sohb_mpi.errors import InputError
from sohb_mpi.ibm.crowding import neighbours_per_agent
from sohb_mpi.kinetic.basis import scaled_characters
from sohb_mpi.model.influence import Influence, cone_of, weighting
from sohb_mpi.model.kernels import SHAPES, Shape
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.theory.von_mises import VonMises

_MOST_AGENTS, _MOST_PAIRS = 20_000, 2_000_000
_EVEN = 0.3  # the relative spread of M's size up to which one law holds for the mean target


class Angles(NamedTuple):
    """A sample of the angles in radians, and their law in equilibrium among many neighbours."""

    angles: NDArray
    law: VonMises | None  # None if it is not known, or has no density


class AngleSeries(NamedTuple):
    """The law of the angle in a frame with f, and that law in equilibrium."""

    #: The factor on each degree's `scaled_characters`, in the density relative to the uniform law.
    factors: NDArray
    law: VonMises | None


def angle_law(run: Run, frame: int = -1, bins: int = 90) -> tuple[NDArray, NDArray]:
    """Return the centres of equal bins of angles in radians, and the probability density in each.

    The angle is that between a body's attitude and the mean attitude of its neighbours, from 0 to
    π. Where only headings align it is between headings, and for rods between axes, up to π/2.
    Up to 20,000 agents give their histogram, and a kinetic run the mean of its f in the same bins.

    Neighbours are weighed with the run's kernel and vision, and all species count alike. A run does
    not store the function `python.kernel`, so with one all neighbours count alike.

    :param run: a run with agents, or a kinetic one with `output.distribution`.
    :param frame: its number, counted from 0, or from −1 at the end.
    :param bins: how many.

    >>> angles, density = diagnostics.angle_law(kinetic_run)
    >>> print(f"{(angles * density).sum() / density.sum():.2f}")
    0.77
    """
    refuse_tracks(run, "The angle to the neighbours", "model.radius")
    case, chosen = as_of(run, frame).case, require_attitudes(run.case, frame_of(run, frame), bins)
    edges = np.linspace(0, widest_angle(case), bins + 1)
    measure = measure_angle_series if chosen.has_distribution else measure_angles
    if not len((found := measure(case, chosen))[0]):
        raise InputError(
            f"At t = {chosen.time:g} no body has neighbours with a mean attitude, so there is no "
            f"angle to it."
        )
    return (edges[1:] + edges[:-1]) / 2, density_in_bins(case, found, edges)


def widest_angle(case: Case) -> float:
    """Return π, or for rods π/2."""
    return math.pi if case.alignment.has_head else math.pi / 2


def density_in_bins(case: Case, found: Angles | AngleSeries, edges: NDArray) -> NDArray:
    """Return the mean probability density of the angle between each two of these even edges."""
    if isinstance(found, Angles):
        return np.histogram(found.angles, edges)[0] / (len(found.angles) * np.diff(edges))
    alignment, degree = case.alignment, len(found.factors) - 1
    angles, weights = bins_of(edges, degree)
    uniform = alignment.law(0.0, 1.0).angle_density(angles)
    sides = [angles] if alignment.has_head else [angles, math.pi - angles]
    characters = sum(scaled_characters(degree, side.ravel(), alignment.freedom) for side in sides)
    return (uniform * (found.factors @ characters).reshape(angles.shape)) @ weights


def measure_angle_series(case: Case, frame: Frame) -> AngleSeries:
    """Return the law of the angle to PD(K * ∫ A f dA) over the flock's mass, without quadrature.

    As with agents, cells whose neighbours have no mean attitude are left out. If all are, there are
    no factors.
    """
    basis, alignment = frame.basis, case.alignment
    sums, sizes = np.zeros(basis.size), np.zeros(2)
    for cells in cells_with_means(case, frame):
        local = state_of(cells.neighbours, alignment)
        f = cells.f * local.has_attitude[:, None]
        sums += (f * basis.peaks_at(matrices(local.orientation), alignment.freedom)).sum(axis=0)
        size = alignment.order(cells.neighbours[:, :DENSITY]).order * cells.scale
        sizes += np.array([size, size**2]) @ f[:, 0]
    if not (mass := sums[0]) > 0:
        return AngleSeries(np.empty(0), None)
    size, square = sizes / mass
    law = _law(case, size, math.sqrt(max(square - size**2, 0.0)))
    return AngleSeries(np.bincount(basis.degrees, sums) / mass, law)


def measure_angles(case: Case, frame: Frame) -> Angles:
    """Return the angle between an agent and PD(ΣK·A) of the others that it sees, for a sample.

    A stored run does not hold a user's own kernel, so with one all neighbours count alike. Agents
    whose neighbours have no mean attitude are left out. All species count alike too. For rods it is
    the angle to the neighbours' axis, up to π/2, and the law is that of the angle before folding.
    """
    case = replace(case, {"model.radius": case.neighbourhood})
    wanted = min(_MOST_AGENTS, 1 + _MOST_PAIRS / (1 + neighbours_per_agent(case)))
    position, orientation = frame.agents(slice(0, None, math.ceil(frame.agent_count / wanted)))
    shape = SHAPES["tophat" if case.python.kernel else case.model.kernel]
    moments = _moments_of_others(case, shape, frame, position, case.alignment.measure(orientation))
    local = state_of(moments, case.alignment)
    volume = shape.integral(case.box.dimension) * case.model.radius**case.box.dimension
    divisor = {
        "mass": frame.agent_count * volume,
        "sum": 1.0,
        "count": moments[:, DENSITY] + shape.profile(1.0, 0.0),  # the agent counts itself
    }[case.model.normalisation]
    sizes_of_m = case.alignment.order(moments[:, :DENSITY]).order / divisor
    own = local._replace(orientation=orientation)
    angles = angles_between(local, own, case.alignment.has_head)[local.has_attitude]
    return Angles(angles, _law(case, float(sizes_of_m.mean()), float(sizes_of_m.std())))


def _moments_of_others(
    case: Case, shape: Shape, frame: Frame, position: NDArray, own: NDArray
) -> NDArray:
    """Return Σ weight·A and Σ weight (n, 10) over the neighbours of some of a frame's agents.

    `own` (n, 9) has what those agents add themselves, which is left out.
    """
    from scipy.spatial import cKDTree

    model = case.model
    weight = weighting(shape, model.has_cone)
    influence = Influence(model.radius, cone_of(model.vision), np.empty(0))
    # Between walls, a period so long that no pair spans it.
    periods = np.add(case.box.sides, np.multiply(case.box.walls, 2 * model.radius))
    sample = cKDTree(position, boxsize=periods)
    moments = -shape.profile(1.0, 0.0) * np.column_stack([own, np.ones(len(own))])
    for points, attitudes in agents_in_pieces(frame):
        others = cKDTree(points, boxsize=periods, balanced_tree=False)
        pairs = sample.sparse_distance_matrix(others, model.radius, output_type="coo_matrix")
        offsets = points[pairs.col] - position[pairs.row]
        offsets -= np.round(offsets / periods) * periods
        pairs.data[:] = weight(influence, own[pairs.row, ::3].T, offsets.T)
        moments += pairs @ np.column_stack(
            [case.alignment.measure(attitudes), np.ones(len(points))]
        )
    return moments


def _law(case: Case, size_of_m: float, spread: float) -> VonMises | None:
    """Return the law in equilibrium, given the mean and the spread of the size of M."""
    model = case.model
    has_other_rate = case.python.nu or model.saturation or model.nearest
    has_other_model = model.is_discrete or case.species or case.steers or case.terms
    if model.diffusion == 0 or has_other_rate or has_other_model:
        return None
    if case.has_curved_walls:  # each bounce throws an agent out of equilibrium
        return None
    if model.target == "polar":
        return case.alignment.law(model.nu, model.diffusion)
    if model.has_cone or case.python.kernel or spread >= _EVEN * size_of_m:
        return None
    # With M = sΛ, the drift ν(M·A) M is that of the rate s ν(sμ) toward Λ.
    rate = size_of_m * Polynomial(model.nu)(Polynomial([0, size_of_m]))
    is_valid = (rate(np.linspace(*case.alignment.mu_range, 257)) > 0).all()
    return case.alignment.law(rate.coef.tolist(), model.diffusion) if is_valid else None
