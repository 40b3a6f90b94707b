"""The projection PD(M) of a 3×3 matrix M on the rotations, which gives agents their target.

PD(M) is the rotation A that maximises A·M = tr(AᵀM)/2 (equation 12). For det M > 0 it is the
orthogonal factor of the polar decomposition of M (Lemma 3.1 and Proposition 3.2).

A·M is a quadratic form in A's quaternion, so PD(M) is the leading eigenvector of a symmetric
4×4 matrix. That holds for any sign of det M.
"""

import functools
from collections.abc import Callable

from numpy.typing import NDArray

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import maximum, or_in_single
from sohb_mpi.simd.lanes import Mask, Real, repeat_while, sqrt
from sohb_mpi.simd.tracing.program import on_rows
from sohb_mpi.so3.quaternions import Matrix, Quaternion, canonical, choose, dot, normalise, scale

Form = tuple[Quaternion, Quaternion, Quaternion, Quaternion]  # a symmetric matrix, by rows

# The 2⁶⁰th power separates any two eigenvalues that doubles can tell apart.
_MOST_SQUARINGS = 60


@inline
def quadratic_form(m: Matrix) -> Form:
    """Return the traceless 4×4 matrix Q with qᵀQq = A(q)·M for every unit quaternion q."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = m
    return (
        scale(0.5, (xx + yy + zz, zy - yz, xz - zx, yx - xy)),
        scale(0.5, (zy - yz, xx - yy - zz, xy + yx, xz + zx)),
        scale(0.5, (xz - zx, xy + yx, yy - xx - zz, yz + zy)),
        scale(0.5, (yx - xy, xz + zx, yz + zy, zz - xx - yy)),
    )


def matrix_of(form: Form) -> Matrix:
    """Return the M whose `quadratic_form` this is."""
    (ww, wx, wy, wz), (_, xx, xy, xz), (_, _, yy, yz), (_, _, _, zz) = form
    return ww + xx, xy - wz, xz + wy, xy + wz, ww + yy, yz - wx, xz - wy, yz + wx, ww + zz


@inline
def scale_form(factor: Real, form: Form) -> Form:
    """Return the matrix Q times a number."""
    a, b, c, d = form
    return scale(factor, a), scale(factor, b), scale(factor, c), scale(factor, d)


@inline
def apply(form: Form, q: Quaternion) -> Quaternion:
    """Return the product Qq of the matrix Q and a quaternion."""
    return dot(form[0], q), dot(form[1], q), dot(form[2], q), dot(form[3], q)


def evaluate(form: Form, q: Quaternion) -> Real:
    """Return qᵀQq, which is A(q)·M if Q is the quadratic form of M."""
    return dot(q, apply(form, q))


@inline
def frobenius_norm(form: Form) -> Real:
    """Return |Q| = √(Σ Q_ij²). For the quadratic form of M it equals √(Σ M_ij²)."""
    a, b, c, d = form
    return sqrt(dot(a, a) + dot(b, b) + dot(c, c) + dot(d, d))


@inline
def polar_rotation(m: Matrix) -> Quaternion:
    """Return PD(M) as a quaternion with w ≥ 0.

    Of equally good rotations it picks one. For M = 0 that is the identity, which has no physical
    meaning, so a caller that aligns with the result must treat M = 0 itself.
    """
    form = quadratic_form(m)
    # Any shift above |Q|/√12 makes the highest eigenvalue of a traceless Q the largest in size.
    return canonical(dominant_direction(_shifted(form, frobenius_norm(form) * (1 / 3) + 1e-300)))


@inline
def dominant_direction(form: Form) -> Quaternion:
    """Return the unit eigenvector whose eigenvalue is largest in size, for a positive trace.

    The matrix is squared until only that eigenvector is left. That takes four or five squarings
    in an ordered flock, and cannot settle on another one. Its largest component is positive.
    """
    upper = _upper(_unit_trace(_squared(_unit_trace(form))))  # ten numbers, and not 16
    upper = repeat_while(upper[0] >= 0.0, _squared_once_more, upper, (), _MOST_SQUARINGS)
    return normalise(_largest_row(_mirrored(upper)))


@or_in_single(lambda trace: trace < 1.0 - 2e-4)
def _is_mixed(trace: Real) -> Mask:
    """The trace of the square is 1 if only one eigenvector is left, and else is less."""
    return trace < 1.0 - 1e-9


@inline
def _squared_once_more(is_mixed: Mask, upper: tuple, _: tuple, number: int) -> tuple[Mask, tuple]:
    """Once next to nothing of the other eigenvectors is left, this last round squares that."""
    power = _mirrored(upper)
    square = _squared(power)
    a, b, c, d = _unit_trace(square)
    a, b = choose(is_mixed, a, power[0]), choose(is_mixed, b, power[1])
    c, d = choose(is_mixed, c, power[2]), choose(is_mixed, d, power[3])
    return is_mixed & _is_mixed(_trace(square)), _upper((a, b, c, d))


def project(matrices: NDArray, rotations: NDArray, overlaps: NDArray) -> None:
    """Project each matrix M of a table (n, 9), whose rows list M row by row.

    The quaternions of PD(M) go into `rotations` (n, 4), and the maxima PD(M)·M into `overlaps`
    (n, 1).
    """
    found = _compiled_projection()(matrices)
    rotations[:], overlaps[:] = found[:, :4], found[:, 4:]


@functools.cache
def _compiled_projection() -> Callable[[NDArray], NDArray]:
    def with_overlap(m: list) -> list:
        q = polar_rotation(tuple(m))
        return [*q, evaluate(quadratic_form(tuple(m)), q)]

    return on_rows(with_overlap, 9)


@inline
def _trace(form: Form) -> Real:
    return form[0][0] + form[1][1] + form[2][2] + form[3][3]


@inline
def _shifted(form: Form, shift: Real) -> Form:
    a, b, c, d = form
    return (
        (a[0] + shift, a[1], a[2], a[3]),
        (b[0], b[1] + shift, b[2], b[3]),
        (c[0], c[1], c[2] + shift, c[3]),
        (d[0], d[1], d[2], d[3] + shift),
    )


@inline
def _upper(form: Form) -> tuple:
    return form[0] + form[1][1:] + form[2][2:] + form[3][3:]


@inline
def _mirrored(upper: tuple) -> Form:
    ww, wx, wy, wz, xx, xy, xz, yy, yz, zz = upper
    return (ww, wx, wy, wz), (wx, xx, xy, xz), (wy, xy, yy, yz), (wz, xz, yz, zz)


@inline
def _squared(form: Form) -> Form:
    a, b, c, d = form
    return _mirrored(_upper((apply(form, a), apply(form, b), apply(form, c), apply(form, d))))


@inline
def _unit_trace(form: Form) -> Form:
    return scale_form(1.0 / _trace(form), form)


@inline
def _largest_row(form: Form) -> Quaternion:
    """Return the row with the largest diagonal entry, which cannot be near zero."""
    a, b, c, d = form
    upper, lower = choose(a[0] >= b[1], a, b), choose(c[2] >= d[3], c, d)
    return choose(maximum(a[0], b[1]) >= maximum(c[2], d[3]), upper, lower)
