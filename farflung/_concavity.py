"""Diagonals that make the sum over pairs concave.

For binary x, ``x @ D @ x / 2`` equals ``x @ (D + diag(u)) @ x / 2 - u @ x / 2``. Where ``sum(x)`` is
fixed, the latter is concave once ``D + diag(u)`` has no positive eigenvalue on that hyperplane, and
its maximum over fractional x falls as ``u`` rises.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from farflung._arrays import Floats
from farflung._bounds import concave_slack
from farflung._instance import Instance
from farflung._search import off_thread

_WORTH_AN_EIGENVALUE = 700
_WORTH_A_DIAGONAL = 250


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
    return float(least - 1e-14 * len(matrix) * np.abs(matrix).max())


def uniform_diagonal(instance: Instance, checkpoint: Callable[[], None]) -> Floats:
    """The largest ``u`` that is the same for all sites. Only a known metric is taken on trust."""
    if instance.n > _WORTH_AN_EIGENVALUE and concave_slack(instance) == 0:
        return np.zeros(instance.n)
    instance.distances.require_dense(copies=4)
    return np.full(instance.n, off_thread(lambda: _room(instance.averaged), checkpoint))


def fitted_diagonal(
    matrix: Floats, valid: Floats, y: Floats, checkpoint: Callable[[], None]
) -> Floats:
    """Raise a ``valid`` diagonal most where ``y`` is fractional, as those sites set the bound.

    This maximises a weighted sum of ``u`` by Newton's method on a log-determinant barrier.
    """
    n = len(matrix)
    if not 2 < n <= _WORTH_A_DIAGONAL:
        return valid
    basis, weights = hyperplane_basis(n), y * (1 - y) + 0.02
    if (size := float(np.abs(flat := on_hyperplane(matrix)).max())) == 0:
        return valid
    u, barrier = valid / size - 0.05, 0.02
    for _ in range(40):
        checkpoint()
        try:
            inverse = basis @ np.linalg.solve(
                -flat / size - basis.T @ (u[:, None] * basis), basis.T
            )
            slope = weights / barrier - inverse.diagonal()
            move = np.linalg.solve(inverse**2, slope)
        except np.linalg.LinAlgError:
            return valid
        decrement = np.sqrt(abs(move @ slope))
        u += move / (1 + decrement)
        if decrement < 1:
            if barrier < 1e-4:
                break
            barrier /= 4
    if not np.isfinite(u).all():
        return valid
    # However far Newton's method got, this shift is what makes the result valid.
    return u * size + _room(matrix + np.diag(u * size))
