"""Calling users' functions, and checking what they return."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.plane import ABOUT_Z
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, replace, settings_of
from sohb_mpi.case.terms import Table
from sohb_mpi.case.user_code import UserCode, content_of
from sohb_mpi.case.values import LARGEST
from sohb_mpi.errors import InputError
from sohb_mpi.model.kernels import SHAPES
from sohb_mpi.so3.arrays import leaves_the_plane
from sohb_mpi.tolerances import QUATERNION_ROUNDING


def probe_user_code(case: Case) -> Case:
    """Label each function by its values, and set the keys that follow from the code."""
    python, found = case.python, Settings()
    probes: dict[str, Callable[[], NDArray]] = {
        "nu": lambda: user_nu(case, np.linspace(*case.alignment.mu_range, 257)),
        "kernel": lambda: user_kernel(case, np.linspace(0, 1, 257)),
        "density": lambda: user_density(case, probe_points(case)),
        "attitude": lambda: user_attitude(case, probe_points(case)),
        "steering": lambda: user_steering(case, probe_points(case), 0.0),
        "walls": lambda: user_walls(case, probe_points(case, 1024)),
    }
    for name, probe in probes.items():
        if (function := content_of(getattr(python, name))) is not None:
            found[f"python.{name}"] = UserCode.of(function, values := probe())
            if name == "nu":  # the default step and the warnings go by the largest value
                found["model.nu"] = (float(f"{values.max():.6g}"),)
            if name == "kernel" and not values[1:].any():
                raise InputError(
                    "python.kernel is 0 at every distance. Make it positive somewhere."
                )
    if arrays := content_of(python.agents):
        found["ibm.agents"] = len(arrays[0])
    before = settings_of(case)
    replaced = {
        key for key in ("model.nu", "ibm.agents") if before[key] != found.get(key, before[key])
    }
    return replace(case, found | {"replaced": frozenset(replaced)})


def spread_evenly(count: int) -> NDArray:
    """Return points (count, 3) all over the unit cube, on no line that a function could prefer."""
    return np.arange(1, count + 1)[:, None] * np.sqrt([2.0, 3.0, 5.0]) % 1


def probe_points(case: Case, count: int = 64) -> NDArray:
    """Return a few points (count, 3) all over the box."""
    return spread_evenly(count) * case.box.sides


def nu_of(case: Case) -> Any:
    """Return ν as the theory takes it: polynomial coefficients, or the user's function."""
    return content_of(case.python.nu) or case.model.nu


def user_nu(case: Case, mu: NDArray) -> NDArray:
    """Return python.nu at each μ. It must be positive where a rotation as target can put μ."""
    values = _one_by_one("python.nu", content_of(case.python.nu), mu)
    low, high = case.alignment.mu_range
    usual = (mu >= low) & (mu <= high)
    _require("python.nu", (values > 0) & (values < np.inf) | ~usual, "positive and finite", mu)
    return values


def kernel_shape(case: Case, shares: NDArray) -> NDArray:
    """Return the case's kernel at these shares of the radius, up to a constant factor."""
    if case.python.kernel:
        return user_kernel(case, shares)
    return SHAPES[case.model.kernel].at_shares(shares)


def user_kernel(case: Case, share: NDArray) -> NDArray:
    """Return python.kernel at these shares of the radius, checked to be finite and not negative."""
    distance = share * case.model.radius
    values = _one_by_one("python.kernel", content_of(case.python.kernel), distance)
    _require("python.kernel", (values >= 0) & (values < np.inf), "finite, and 0 or more", distance)
    return values


def user_density(case: Case, points: NDArray) -> NDArray:
    """Return python.density at points (n, 3), checked to be finite and not negative."""
    values = _shaped(
        "python.density",
        content_of(case.python.density)(*_coordinates(case, points)),
        (len(points),),
    )
    _require("python.density", (values >= 0) & (values < np.inf), "finite, and 0 or more", points)
    return values


def user_attitude(case: Case, points: NDArray) -> NDArray:
    """Return python.attitude at points (n, 3), as checked unit quaternions (n, 4)."""
    values = content_of(case.python.attitude)(*_coordinates(case, points))
    if hasattr(values, "as_quat"):  # SciPy's Rotation has the scalar last
        values = np.roll(values.as_quat(), 1, axis=-1)
    values = _shaped("python.attitude", values, (len(points), 4))
    is_unit = abs(np.linalg.norm(values, axis=1) - 1) <= QUATERNION_ROUNDING
    _require("python.attitude", is_unit, "a unit quaternion", points)
    if case.box.is_planar:
        _require("python.attitude", ~leaves_the_plane(values), ABOUT_Z, points)
    return values


def user_steering(case: Case, points: NDArray, time: float) -> NDArray:
    """Return python.steering at points (n, 3), as checked vectors (n, 3)."""
    values = content_of(case.python.steering)(*_coordinates(case, points), time)
    if np.isscalar(values):  # a number would pass for a vector
        values = ()
    values = _shaped("python.steering", values, (len(points), 3))
    _require("python.steering", (abs(values) <= LARGEST).all(axis=1), "finite", points)
    if case.box.is_planar:
        _require("python.steering", values[:, 2] == 0, "0 along z for a planar flock", points)
    return values


def user_walls(case: Case, points: NDArray) -> NDArray:
    """Return python.walls at points (n, 3), checked to be finite and to have a slope."""
    function = content_of(case.python.walls)
    values = _shaped("python.walls", function(*_coordinates(case, points)), (len(points),))
    _require("python.walls", abs(values) <= LARGEST, "finite", points)
    if not replace(case, {"walls": Table()}).space.varies_along:
        raise InputError(
            "python.walls has no slope, so its walls have no direction. It must give the distance "
            "to the nearest wall, negative beyond it, as in 0.4 - np.hypot(x - 0.5, y - 0.5)."
        )
    return values


def _coordinates(case: Case, points: NDArray) -> NDArray:
    """Return x, y and z as rows that the user's function may change. A plane lies at z = 0."""
    coordinates = points.T.copy()
    coordinates[case.box.dimension :] = 0
    return coordinates


def _one_by_one(key: str, function: Callable[[float], float], arguments: NDArray) -> NDArray:
    """Call a function on each number, so that it may use `if` and `math`. A failure gives NaN."""

    def value(argument: float) -> float:
        try:
            return function(argument)
        except (ArithmeticError, ValueError):
            return np.nan

    with np.errstate(all="ignore"):
        return _shaped(key, [value(argument) for argument in arguments.tolist()], arguments.shape)


def _shaped(key: str, values: Any, shape: tuple[int, ...]) -> NDArray:
    try:
        return np.broadcast_to(np.asarray(values, float), shape)
    except (TypeError, ValueError):
        wanted = {(): "a number", (3,): "a vector", (4,): "a quaternion (w, x, y, z)"}[shape[1:]]
        raise InputError(
            f"{key} must return {wanted} for each point, so the shape {shape}."
        ) from None


def _require(key: str, holds: NDArray, condition: str, arguments: NDArray) -> None:
    if not holds.all():
        raise InputError(f"{key} must be {condition}, but at {arguments[~holds][0]} it is not.")
