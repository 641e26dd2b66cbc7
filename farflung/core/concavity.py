"""Diagonals that make the sum over pairs concave.

For binary x, ``x @ D @ x / 2`` equals ``x @ (D + diag(u)) @ x / 2 - u @ x / 2``. Where ``sum(x)``
is fixed, the latter is concave once ``D + diag(u)`` has no positive eigenvalue on that hyperplane.
Its maximum over fractional x falls as ``u`` rises.
"""

import numpy as np
from scipy import linalg

from farflung.core import tolerances
from farflung.core.arrays import Floats, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.instance import Instance
from farflung.core.kernels.threads import off_thread
from farflung.core.limits import Limit

# Sites up to which an eigenvalue, and a diagonal fitted site by site, repay their cubic time.
EIGENVALUE_SITES: Limit[int] = 700
FITTED_SITES: Limit[int] = 250


def concave_slack(instance: Instance) -> float:
    """How far the sum over pairs can rise above a tangent: inf unless the metric is concave.

    Rounding changes each distance by at most ``r``, and two selections differ in ``2 p`` sites.
    """
    metric = instance.distances.known_metric
    return 2 * metric.rounding * instance.p**2 if metric and metric.concave else np.inf


def pull_of(instance: Instance, y: Floats) -> Floats:
    """``averaged @ y``, from the rows where ``y`` is not zero."""
    pull = np.zeros(instance.n)
    for rows in in_blocks(np.flatnonzero(y), instance.n):
        heed_clock()
        away, back = instance.distances.both_ways(rows)
        pull += y[rows] @ (away if away is back else (away + back) / 2)
    return pull


def on_hyperplane(matrix: Floats) -> Floats:
    """A symmetric matrix in an orthonormal basis of the vectors that sum to zero."""
    mirror = _mirror(len(matrix))
    side = matrix @ mirror
    side -= (mirror @ side) / 2 * mirror
    return matrix[1:, 1:] - np.outer(mirror[1:], side[1:]) - np.outer(side[1:], mirror[1:])


def hyperplane_basis(n: int) -> Floats:
    mirror = _mirror(n)
    return np.eye(n)[:, 1:] - np.outer(mirror, mirror[1:])


def _mirror(n: int) -> Floats:
    """``I - m m'`` is the reflection that sends the first axis to the direction of all ones."""
    mirror = np.full(n, n**-0.5)
    mirror[0] += 1
    return np.asarray(mirror / np.sqrt(mirror[0]))


def _room(matrix: Floats) -> float:
    """The most that can be added to the whole diagonal, less a margin for rounding."""
    if len(matrix) < 2:
        return 0.0
    least = linalg.eigvalsh(-on_hyperplane(matrix), subset_by_index=(0, 0), check_finite=False)[0]
    return float(least - tolerances.REORDERING * len(matrix) * np.abs(matrix).max())


def uniform_diagonal(instance: Instance) -> Floats:
    """The largest ``u`` that is the same for all sites. Only a known metric is taken on trust."""
    if instance.n > EIGENVALUE_SITES and concave_slack(instance) == 0:
        return np.zeros(instance.n)
    instance.distances.require_dense(copies=4)
    return np.full(instance.n, off_thread(lambda: _room(instance.averaged)))


def nearly_concave(matrix: Floats, diagonal: Floats) -> bool:
    """Whether a valid diagonal is so little below zero that the concave bound stays sharp."""
    return bool(diagonal.mean() > -0.3 * matrix.std())


def fitted_diagonal(matrix: Floats, linear: Floats, p: int, valid: Floats) -> Floats:
    """The ``u`` for each site that about minimises the bound, starting from a ``valid`` one.

    This is the dual of the semidefinite relaxation, solved by Newton's method on a barrier.
    """
    n = len(matrix)
    if not p < n <= FITTED_SITES or not (size := np.abs(on_hyperplane(matrix)).max()):
        return valid
    basis = hyperplane_basis(n)
    flat = on_hyperplane(matrix) / size
    centre = np.full(n, p / n)
    u = valid / size - 0.5
    pull = (matrix @ centre + linear) / size
    barrier = 0.5
    for _ in range(60):
        heed_clock()
        try:
            factor = linalg.cho_factor(-flat - basis.T @ (u[:, None] * basis))
            inverse = basis @ linalg.cho_solve(factor, basis.T)
            off_half = centre + inverse @ (pull + u * (centre - 0.5)) - 0.5
            slope = (off_half**2 - 0.25) / (2 * barrier) + inverse.diagonal()
            bend = inverse * (np.outer(off_half, off_half) / barrier + inverse)
            move = -linalg.cho_solve(linalg.cho_factor(bend), slope)
        except (linalg.LinAlgError, ValueError):
            return valid
        decrement = np.sqrt(abs(move @ slope))
        # The longest step that is sure to keep the matrix definite, or a bolder one that does.
        length = 1.0
        while length > 1 / (1 + decrement) and not _definite(flat, basis, u + 1.3 * length * move):
            length /= 2
        u += max(length, 1 / (1 + decrement)) * move
        if decrement < 1 + n / 50:
            if barrier < 0.01:
                break
            barrier /= 3
    # However far Newton's method got, this shift is what makes the result valid.
    return np.asarray(u * size + _room(matrix + np.diag(u * size)))


def _definite(flat: Floats, basis: Floats, u: Floats) -> bool:
    return not linalg.lapack.dpotrf(-flat - basis.T @ (u[:, None] * basis))[1]
