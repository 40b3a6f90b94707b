"""The projection PD(M) of a 3×3 matrix M on the rotations, which gives agents their target.

PD(M) is the rotation A that maximises A·M = tr(AᵀM)/2 (equation 12). For det M > 0 it is the
orthogonal factor of the polar decomposition of M (Lemma 3.1 and Proposition 3.2).

A·M is a quadratic form in A's quaternion, so PD(M) is the leading eigenvector of a symmetric
4×4 matrix. That holds for any sign of det M.
"""

from sohb_mpi.simd.compiler import Table, inline, kernel
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import WIDTH, Real, any_lane, load, sqrt, store
from sohb_mpi.so3.quaternions import Matrix, Quaternion, canonical, choose, dot, normalise, scale

Form = tuple[Quaternion, Quaternion, Quaternion, Quaternion]  # a symmetric matrix, by rows

# The 2⁶⁰th power separates any two eigenvalues that doubles can tell apart.
_MOST_SQUARINGS = 60
_PURE = 1.0 - 1e-9  # the trace of the square, which is 1 if only one eigenvector is left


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


@inline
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


@inline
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

    The shifted form is squared until only its leading eigenvector is left. That takes four or
    five squarings in an ordered flock, and cannot settle on another eigenvector.
    """
    form = quadratic_form(m)
    # Any shift above |Q|/√12 makes the highest eigenvalue of a traceless Q the largest in size.
    power = _unit_trace(_shifted(form, frobenius_norm(form) * (1 / 3) + 1e-300))
    upper = _upper(_unit_trace(_squared(power)))  # so the loop carries ten numbers, and not 16
    for _ in range(_MOST_SQUARINGS):
        power = _mirrored(upper)
        square = _squared(power)
        purity = _trace(square)
        mixed = purity < _PURE
        if not any_lane(mixed):
            break
        square = _unit_trace(square)
        # A lane that has converged stands still, whatever the other lanes need.
        if any_lane(purity >= _PURE):
            square = (
                choose(mixed, square[0], power[0]),
                choose(mixed, square[1], power[1]),
                choose(mixed, square[2], power[2]),
                choose(mixed, square[3], power[3]),
            )
        upper = _upper(square)
    power = _mirrored(upper)
    # Less than 1e-9 of the other eigenvectors is left, and one more product squares that.
    return canonical(normalise(apply(power, _largest_row(power))))


@kernel
def project(matrices: Table, rotations: Table, overlaps: Table) -> None:
    """Project each matrix M of a table (n, 9), whose rows list M row by row.

    The quaternions of PD(M) go into `rotations` (n, 4), and the maxima PD(M)·M into `overlaps`
    (n, 1).
    """
    for first in range(0, len(matrices), WIDTH):
        rows = (first, len(matrices))
        m = load(matrices, rows, 0, 9)
        q = polar_rotation(m)
        store(rotations, rows, 0, q)
        store(overlaps, rows, 0, (evaluate(quadratic_form(m), q),))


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
