"""Find `Y > 0` with `S = -G(Y) > 0`, on which the error bound rests. See "The certificate" in docs/solver.md.

Then `-G^-1` exists and preserves the order of symmetric matrices. So `-theta S <= R <= theta S` for the residual `R`
implies `-theta Y <= X - Z Z^T <= theta Y`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sps

from pymor_switched.backends.matrices import Matrix
from pymor_switched.exceptions import NoSolution
from pymor_switched.gle.norms import enclose_rho
from pymor_switched.gle.side import Side
from pymor_switched.linalg.factorize import invert_definite
from pymor_switched.linalg.lyapunov import DenseLyapunov, congruences, symmetric_part
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL, Map
from pymor_switched.linalg.spectra import largest_eigenvalue

Y_NORM_RTOL = 0.2
RHO_TOLERANCE = 0.1
"""The widths of the Lanczos enclosures. Their upper ends are used, so they affect the bound's sharpness only."""

SPARSE_ROW = 100
"""`S` is assembled if `N N^T` has at most this many entries in a row, on average."""

DENSE_ROUNDS = 3
DENSE_RTOL = 1e-6
NEAR_IDENTITY = 0.1
"""The dense `Y` is refined until `|S - I|_F` is below this. Any `S > 0` is valid, and this one is nearly the best."""

CLEARLY_NEGATIVE = 1e-8
"""An eigenvalue of `Y` below minus this share of its norm is not due to rounding."""

TOO_STRONG = (
    'The N terms outweigh the decay of A: the spectral radius of L^-1 Pi is at least 1. So the equation has no '
    'positive semidefinite solution, unless B misses all that grows. Scale N down.'
)


@dataclass(frozen=True)
class Certificate:
    """`S_inverse` is the inverse of a positive definite lower bound on `-G(Y)`, and `Y_norm >= |Y|_2`."""

    S_inverse: Map
    Y_norm: float


def find_certificate(side: Side, N: Sequence[Map]) -> Certificate | None:
    """Try the side's metric, and a dense `Y` at moderate order. Raises `NoSolution` if that shows there is none."""
    certificate = _from_metric(side, N)
    if certificate is None and side.fits_dense(DENSE_LIMIT):
        return _from_dense_solve(side, N)
    # A metric with a test matrix may be badly scaled. At small order the best Y is cheap.
    if side.fits_dense(SMALL) and side.metric is not None and side.metric.test.matrix is not None:
        return _from_dense_solve(side, N) or certificate
    return certificate


def _from_metric(side: Side, N: Sequence[Map]) -> Certificate | None:
    if side.metric is None:
        return None
    Y = side.diagonal_Y()
    if Y is not None and N and all(_stays_sparse(op.matrix) for op in N):
        S_inverse = _assembled_S_inverse(side, N, Y)
    else:
        S_inverse = _bounded_S_inverse(side, N)
    if S_inverse is None:
        return None
    if Y is not None:
        return Certificate(S_inverse, Y.diagonal().max())
    return Certificate(S_inverse, largest_eigenvalue(side.Y, side.space, rtol=Y_NORM_RTOL).upper)


def _stays_sparse(N: Matrix | None) -> bool:
    if not sps.issparse(N):
        return False
    column_lengths = np.diff(sps.csc_matrix(N).indptr).astype(float)
    return bool(np.sum(column_lengths**2) <= SPARSE_ROW * len(column_lengths))


def _assembled_S_inverse(side: Side, N: Sequence[Map], Y: sps.dia_matrix) -> Map | None:
    """The inverse of `S = -G(Y)` itself."""
    A, E = side.pencil.require_matrices()
    terms = [op.matrix for op in N if op.matrix is not None]  # the caller has seen that all have one
    half = A.T @ Y @ E if side.trans else A @ Y @ E.T
    S = -(half + half.T + sum(M @ Y @ M.T for M in terms))
    if not sps.issparse(S):
        S = np.asarray(S)
    # Where S > 0, the moduli of the terms of a diagonal entry add up to less than 4 |half|. See "Allowances
    # for rounding".
    return invert_definite(S, uncertainty=4 * abs(half.diagonal()))


def _bounded_S_inverse(side: Side, N: Sequence[Map]) -> Map | None:
    """The inverse of the lower bound `(1 - rho) S_0` on `S = S_0 - Pi(Y)`."""
    rho = enclose_rho(side, N, rtol=RHO_TOLERANCE, atol=RHO_TOLERANCE)
    gap = 1 - rho.lower
    if gap > 0 and rho.upper - rho.lower > gap / 2:
        # The width of the enclosure would more than double the bound.
        rho = enclose_rho(side, N, rtol=0.0, atol=gap / 3)
    if not rho.upper < 1:
        return None
    return side.S_inverse.scaled(1 / (1 - rho.upper))


def _from_dense_solve(side: Side, N: Sequence[Map]) -> Certificate | None:
    """Solve `G(Y) = -I`, which is the best choice for the spectral norm."""
    A, E, *terms = (op.dense(side.space) for op in [side.A, side.E, *N])
    lyapunov = DenseLyapunov(A, E)
    identity = np.eye(len(A))
    Y = np.zeros_like(A)
    S = np.zeros_like(A)
    for _ in range(DENSE_ROUNDS):
        Y = Y + lyapunov.solve_generalized(terms, identity - S, DENSE_RTOL)
        S = -symmetric_part(2 * A @ Y @ E.T + congruences(terms, Y))
        if not np.isfinite(S).all():
            return None
        if np.linalg.norm(S - identity) <= NEAR_IDENTITY:
            break
    # The row sums of |A| |Y| |E|^T + ... dominate the error of S. See "Allowances for rounding".
    pairs = [(A, E), (E, A), *((term, term) for term in terms)]
    row_sums = np.sum([abs(left) @ (abs(Y) @ abs(right).sum(axis=0)) for left, right in pairs], axis=0)
    S_inverse = invert_definite(S, uncertainty=row_sums)
    if S_inverse is None:
        return None
    values = np.linalg.eigvalsh(Y)
    if values[0] < -CLEARLY_NEGATIVE * abs(values).max():
        # With a spectral radius below 1, -G^-1 would take S > 0 to Y > 0.
        raise NoSolution(TOO_STRONG)
    if invert_definite(Y) is None:
        return None
    return Certificate(S_inverse, float(values[-1]))
