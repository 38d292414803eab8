"""Restarted GMRES for linear maps of dense arrays of any shape.

Most calls need two or three products, to which SciPy's GMRES would add one for a residual that nobody reads.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as spla

from pymor_switched.linalg.arrays import EPS

CYCLES = 3
"""Callers judge the result by their own residual and call again, so there is no point in going on for long."""

STORED_NUMBERS = 30_000_000
SHORTEST_CYCLE = 15
LONGEST_CYCLE = 150
"""A cycle is as long as 240 MB of Arnoldi vectors allow, within these limits."""

REORTHOGONALIZE_FROM = 5
"""Fewer Arnoldi vectors stay orthogonal enough with one pass of Gram-Schmidt."""


def gmres(apply: Callable[[np.ndarray], np.ndarray], rhs: np.ndarray, rtol: float) -> np.ndarray:
    """An approximate solution of `apply(x) = rhs`. It may miss `rtol` without notice."""
    scale = np.linalg.norm(rhs)
    if not 0 < scale < np.inf:
        return rhs
    length = int(np.clip(STORED_NUMBERS // rhs.size, SHORTEST_CYCLE, LONGEST_CYCLE))
    x = np.zeros(rhs.size)
    residual = rhs.ravel()
    for _ in range(CYCLES):
        size = np.linalg.norm(residual)
        Q = np.empty((length + 1, rhs.size))
        H = np.zeros((length + 1, length))
        Q[0] = residual / size
        for k in range(1, length + 1):
            image = apply(Q[k - 1].reshape(rhs.shape)).ravel()
            H[: k + 1, k - 1], Q[k] = _arnoldi_step(Q[:k], image)
            if not np.isfinite(H[k, k - 1]):
                return x.reshape(rhs.shape)
            target = size * np.eye(1, k + 1)[0]
            y = spla.lstsq(H[: k + 1, :k], target, lapack_driver='gelsy', check_finite=False)[0]
            misfit = target - H[: k + 1, :k] @ y
            invariant = H[k, k - 1] <= EPS * abs(H).max()
            if invariant or np.linalg.norm(misfit) <= rtol * scale:
                return (x + y @ Q[:k]).reshape(rhs.shape)
        x = x + y @ Q[:length]
        residual = misfit @ Q
    return x.reshape(rhs.shape)


def _arnoldi_step(Q: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of `w` in the rows of `Q` and one more unit vector, and that vector."""
    coefficients = Q @ w
    w = w - coefficients @ Q
    if len(Q) >= REORTHOGONALIZE_FROM:
        overlap = Q @ w
        w = w - overlap @ Q
        coefficients = coefficients + overlap
    norm = np.linalg.norm(w)
    if 0 < norm < np.inf:
        w = w / norm
    return np.append(coefficients, norm), w
