"""The paper's formulas in plain NumPy and SciPy, sharing no code with the package."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import cumulative_trapezoid, quad, solve_ivp
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

PROFILES = {
    "tophat": lambda s: np.ones_like(s),
    "tent": lambda s: 1 - s,
    "smooth": lambda s: (1 - s**2) ** 2,
}


def matrices(quaternions):
    q = np.asarray(quaternions)
    return (
        Rotation.from_quat(np.roll(q.reshape(-1, 4), -1, axis=1))
        .as_matrix()
        .reshape(*q.shape[:-1], 3, 3)
    )


def quaternions(rotation_matrices):
    m = np.asarray(rotation_matrices)
    return np.roll(Rotation.from_matrix(m.reshape(-1, 3, 3)).as_quat(), 1, axis=1).reshape(
        *m.shape[:-2], 4
    )


def random_quaternions(rng, count):
    q = rng.normal(size=(count, 4))
    return q / np.linalg.norm(q, axis=1, keepdims=True)


def about(axis, angles):
    vectors = np.multiply.outer(angles, np.eye(3)[axis])
    return Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*np.shape(angles), 3, 3)


def inner(a, b):
    """The paper's A·B."""
    return np.sum(a * b, axis=(-2, -1)) / 2


def angle_between(a, b):
    return 2 * np.arcsin(np.clip(np.linalg.norm(a - b, axis=(-2, -1)) / np.sqrt(8), 0, 1))


def polar(m):
    u, _, vt = np.linalg.svd(m)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return u @ vt


def neighbour_sums(position, attitudes, box, radius, kernel="tophat"):
    profile = PROFILES[kernel]
    integral = quad(lambda r: 4 * np.pi * r**2 * profile(r / radius), 0, radius)[0]
    i, j = cKDTree(position, boxsize=box).query_pairs(radius, output_type="ndarray").T
    offset = position[i] - position[j]
    offset -= np.round(offset / box) * box
    weight = profile(np.linalg.norm(offset, axis=1) / radius)[:, None, None]
    total = attitudes.copy()
    np.add.at(total, i, weight * attitudes[j])
    np.add.at(total, j, weight * attitudes[i])
    return total / (integral * len(position))


def fly(position, attitudes, distance, box, walls):
    """At a wall, turn about heading × mirrored heading by the angle between them."""
    position, attitudes = position + distance * attitudes[..., 0], attitudes.copy()
    for axis in np.flatnonzero(walls):
        while (out := (position[:, axis] < 0) | (position[:, axis] > box[axis])).any():
            position[out, axis] = 2 * box[axis] * (position[out, axis] > 0) - position[out, axis]
            old = attitudes[out, :, 0]
            normal = np.cross(old, old * (1 - 2 * np.eye(3)[axis]))
            angle = 2 * np.arcsin(abs(old[:, axis, None]))
            turn = angle * normal / np.linalg.norm(normal, axis=1, keepdims=True)
            attitudes[out] = Rotation.from_rotvec(turn).as_matrix() @ attitudes[out]
    return position % box, attitudes


def relax(attitudes, targets, nu, duration):
    """Integrate dA/dt = ν(T·A) P_A(T), where P_A(T) = (T − A Tᵀ A)/2."""

    def rate(_, flat):
        a = flat.reshape(-1, 3, 3)
        tangent = (targets - a @ targets.swapaxes(1, 2) @ a) / 2
        return (Polynomial(nu)(inner(targets, a))[:, None, None] * tangent).ravel()

    solution = solve_ivp(rate, (0, duration), attitudes.ravel(), "DOP853", rtol=1e-12, atol=1e-13)
    return solution.y[:, -1].reshape(-1, 3, 3)


class VonMises:
    """The law of the angle to the mean, by quadrature."""

    def __init__(self, nu, diffusion):
        self.angles = np.linspace(0, np.pi, 200_001)
        exponent = Polynomial(nu).integ()(0.5 + np.cos(self.angles)) / diffusion
        density = np.exp(exponent - exponent.max()) * np.sin(self.angles / 2) ** 2
        density[-1] /= 2  # the trapezoidal rule
        self.weights = density / density.sum()
        self.cumulative = cumulative_trapezoid(self.weights, initial=0)
        overlap = (1 + 2 * np.cos(self.angles)) / 3
        self.c1 = self.weights @ overlap
        self.deviation = np.sqrt(self.weights @ (overlap - self.c1) ** 2)

    def cdf(self, angle):
        return np.interp(angle, self.angles, self.cumulative)


# The continuum coefficients for ν/D = 5, the bundled cases' value.
C1, C2, C3, C4 = 0.7839172432, 0.6978156028, 0.2, 0.1007281324


def exact_attitudes(state, points, time, xi=2 * np.pi, tilt=np.pi / 6):
    x, _, z = np.moveaxis(points, -1, 0)
    if state == "helix":
        return about(0, xi * (x - (C2 + C4) * time))
    beta = tilt if state == "tilted" else 0.0
    return (
        about(2, -C4 * xi * time) @ about(1, -beta) @ about(0, xi * (z - C2 * time * np.sin(beta)))
    )


def delta_and_r(frame, gradient):
    """The paper's formulas in Ω, u and v. gradient[j] is ∂_j Λ."""
    omega, u, v = np.moveaxis(frame, -1, 0)

    def along(direction, column):
        return np.einsum("...j,j...i->...i", direction, gradient[..., column])

    delta = (along(omega, 1) * v + along(u, 2) * omega + along(v, 0) * u).sum(-1)
    return delta, np.einsum("j...jk,...ik->...i", gradient, frame)


def continuum_rates(rho, frame, rho_gradient, gradient):
    """∂t ρ and ∂t Λ from the paper's equations for ρ, Ω, u and v."""
    omega, u, v = np.moveaxis(frame, -1, 0)
    delta, r = delta_and_r(frame, gradient)
    rho_gradient = np.moveaxis(rho_gradient, 0, -1)
    force, roll = C3 * rho_gradient / rho[..., None] + C4 * r, C4 * delta[..., None]

    def part(direction):
        return (direction * force).sum(-1, keepdims=True)

    turning = [part(omega) * omega - force, part(u) * omega - roll * v, part(v) * omega + roll * u]
    transport = C2 * np.einsum("...j,j...ik->...ik", omega, gradient)
    divergence = np.einsum("j...j->...", gradient[..., 0])
    rho_rate = -C1 * ((rho_gradient * omega).sum(-1) + rho * divergence)
    return rho_rate, np.stack(turning, axis=-1) - transport


def derivatives(function, events):
    """∂x, ∂y, ∂z and ∂t of each result of function(events), for events (..., 4)."""
    pairs = [(function(events + step), function(events - step)) for step in 1e-6 * np.eye(4)]
    return [np.array([(a[n] - b[n]) / 2e-6 for a, b in pairs]) for n in range(len(pairs[0][0]))]
