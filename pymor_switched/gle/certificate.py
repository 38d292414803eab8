"""Bounds on the error of an approximate solution of a generalized Lyapunov equation.

Write the equation as `G(X) + B B^T = 0`. If `Y` and `S = -G(Y)` are positive definite, then `-G^-1` exists and
preserves the order of symmetric matrices. So `-theta S <= R <= theta S` for the residual `R` implies
`-theta Y <= X - Z Z^T <= theta Y`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sps

from pymor_switched.exceptions import GLEError
from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import is_numpy
from pymor_switched.linalg.factorize import invert_definite
from pymor_switched.linalg.lyapunov import DenseLyapunov, congruences, symmetric_part
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL, Map
from pymor_switched.linalg.spectra import largest_eigenvalue

TOO_STRONG = (
    'The equation has no positive semidefinite solution, because the N terms outweigh the decay of A '
    '(the spectral radius of L^-1 Pi is at least 1). Scale N down.'
)


@dataclass
class Certificate:
    """`S_inverse` is the inverse of a positive definite lower bound on `-G(Y)`, and `Y_norm >= |Y|_2`."""

    S_inverse: Map
    Y_norm: float


def contraction(side: Side, N: Sequence[Map], **accuracy: Any) -> tuple[float, float]:
    """Enclose `rho`, the largest eigenvalue of `sum N Y N^T` relative to the Lyapunov part of `-G(Y)`."""
    if not N:
        return 0.0, 0.0

    def feedback(U: Any) -> Any:
        terms = [op(side.Y(op.backward(U))) for op in N]
        return sum(terms[1:], terms[0])

    return largest_eigenvalue(feedback, side.space, side.S_inverse, **accuracy)


def find_certificate(side: Side, N: Sequence[Map]) -> Certificate | None:
    """Try the side's metric, and a dense `Y` at moderate order. Raises `GLEError` if that disproves solvability."""
    n = side.space.dim
    certificate = None if side.metric is None else _from_metric(side, N)
    well_scaled = side.metric is not None and side.metric.test.matrix is None
    if is_numpy(side.space) and n <= (DENSE_LIMIT if certificate is None else 0 if well_scaled else SMALL):
        return _dense(side, N) or certificate
    return certificate


def _from_metric(side: Side, N: Sequence[Map]) -> Certificate | None:
    Y = side.diagonal_Y()
    Y_norm = largest_eigenvalue(side.Y, side.space, rtol=0.2)[1] if Y is None else Y.diagonal().max()
    if N and Y is not None and side.pencil.matrices is not None and all(_stays_sparse(op.matrix) for op in N):
        A, E = (M.T if side.trans else M for M in side.pencil.matrices)
        K = A @ Y @ E.T
        S = -(K + K.T + sum(op.matrix @ Y @ op.matrix.T for op in N))
        S_inverse = invert_definite(S if sps.issparse(S) else np.asarray(S), 4 * abs(K.diagonal()))
        return None if S_inverse is None else Certificate(S_inverse, Y_norm)
    lower, upper = contraction(side, N, rtol=0.1, atol=0.1)
    if lower < 1 and upper > (1 + lower) / 2:
        lower, upper = contraction(side, N, rtol=0.0, atol=(1 - lower) / 3)
    return Certificate(side.S_inverse.scaled(1 / (1 - upper)), Y_norm) if upper < 1 else None


def _stays_sparse(N: Any) -> bool:
    """Whether `N N^T` has at most a hundred entries a row."""
    return sps.issparse(N) and np.square(np.diff(N.tocsc().indptr), dtype=float).sum() <= 100 * N.shape[0]


def _dense(side: Side, N: Sequence[Map]) -> Certificate | None:
    """Solve `G(Y) = -I`, which is the best choice for the spectral norm."""
    A, E, *terms = (op.dense(side.space) for op in [side.A, side.E, *N])
    solver = DenseLyapunov(A, E)
    Y, S = np.zeros_like(A), np.zeros_like(A)
    for _ in range(3):
        Y = Y + solver.solve_generalized(terms, np.eye(len(A)) - S, 1e-6)
        S = -symmetric_part(2 * A @ Y @ E.T + congruences(terms, Y))
        if not np.linalg.norm(S - np.eye(len(A))) > 0.1:
            break
    if not np.isfinite(S).all():
        return None
    pairs = [(A, E), (E, A), *((M, M) for M in terms)]
    rounding = np.sum([abs(L) @ (abs(Y) @ abs(R).sum(axis=0)) for L, R in pairs], axis=0)
    if (S_inverse := invert_definite(S, rounding)) is None:
        return None
    values = np.linalg.eigvalsh(Y)
    if values[0] < -1e-8 * abs(values).max():
        raise GLEError(TOO_STRONG)
    return None if invert_definite(Y) is None else Certificate(S_inverse, float(values[-1]))
