"""Bounds on the norms of `L^-1` and `L^-1 Pi`, for `L(X) = A X E^T + E X A^T` and `Pi(X) = sum N X N^T`."""

from collections.abc import Callable, Sequence

import numpy as np
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.energy.metric import largest_of
from pymor_switched.gle.side import Side
from pymor_switched.linalg.lyapunov import DenseLyapunov, congruences, symmetric_part
from pymor_switched.linalg.maps import IDENTITY, SMALL, Map
from pymor_switched.linalg.spectra import Enclosure, largest_eigenvalue

MatrixFunction = Callable[[np.ndarray], np.ndarray]

ROUGH_RTOL = 0.02
"""Enough for a constant that only steers an iteration or a scaling."""

FINEST_RHO_RTOL = 5e-3
"""`rho` only bounds the norm, so more of its digits are not worth their Lanczos steps."""


def enclose_rho(side: Side, N: Sequence[Map], rtol: float, atol: float = 0.0, max_steps: int = 600) -> Enclosure:
    """The least `rho` with `Pi(Y) <= rho S_0`, for the side's `Y` and `S_0 = -L(Y)`."""
    if not N:
        return Enclosure(0.0, 0.0)

    def Pi_of_Y(U: VectorArray) -> VectorArray:
        first, *others = (op(side.Y(op.T(U))) for op in N)
        return sum(others, first)

    return largest_eigenvalue(Pi_of_Y, side.space, side.S_inverse, rtol, atol, max_steps)


def contraction_bound(side: Side, N: Sequence[Map], rtol: float) -> float:
    """An upper bound on `|L^-1 Pi|`: induced by the Frobenius norm at small order, else by the spectral norm."""
    if not N:
        return 0.0
    if side.fits_dense(SMALL):
        return _dense_contraction(side, N, rtol)
    if side.metric is None or not side.is_naturally_dissipative:
        return np.inf
    # -L^-1 Pi preserves the order and takes Y to at most rho Y, so its norm is at most rho cond(Y).
    rho = enclose_rho(side, N, rtol=max(rtol, FINEST_RHO_RTOL)).upper
    if side.metric.H.is_identity:
        return rho
    condition = largest_of(IDENTITY, side.metric) * largest_eigenvalue(side.metric.H, side.space).upper
    return rho * condition


def dissipative_sigma_min(side: Side, rtol: float) -> float | None:
    """The lower bound `lambda_min(-A - A^T, E) lambda_min(E)^2` on `sigma_min(L)`, where it applies."""
    if side.metric is None or not side.is_naturally_dissipative:
        return None
    slowest = largest_eigenvalue(side.metric.H, side.space, side.metric.S_inverse, rtol).upper
    return 1 / (slowest * largest_of(IDENTITY, side.metric, rtol) ** 2)


def dense_sigma_min(side: Side, rtol: float, limit: int) -> float | None:
    """`sigma_min(L)` from below, if the order is at most `limit`."""
    if not side.fits_dense(limit):
        return None
    solve, solve_adjoint = _dense_solves(side)
    return 1 / _norm(lambda X: solve_adjoint(solve(X)), side.space.dim, rtol)


def cheap_sigma_min(side: Side) -> float | None:
    """A lower bound on `sigma_min(L)`, where one is cheap."""
    return dissipative_sigma_min(side, ROUGH_RTOL) or dense_sigma_min(side, ROUGH_RTOL, SMALL)


def _dense_contraction(side: Side, N: Sequence[Map], rtol: float) -> float:
    solve, solve_adjoint = _dense_solves(side)
    terms = [op.dense(side.space) for op in N]
    transposes = [term.T for term in terms]

    def normal(X: np.ndarray) -> np.ndarray:
        image = solve(congruences(terms, X))
        return congruences(transposes, solve_adjoint(image))

    return _norm(normal, side.space.dim, rtol)


def _dense_solves(side: Side) -> tuple[MatrixFunction, MatrixFunction]:
    """`-L^-1` and its adjoint."""
    A = side.A.dense(side.space)
    E = side.E.dense(side.space)
    forward = DenseLyapunov(A, E)
    adjoint = DenseLyapunov(A.T, E.T)
    return lambda C: forward.solve_generalized([], C, 0.0), lambda C: adjoint.solve_generalized([], C, 0.0)


def _norm(normal: MatrixFunction, n: int, rtol: float) -> float:
    """An upper bound on the norm of a map `K` of `n x n` matrices, from `normal = K^T K`.

    The maps here preserve the order, so they attain their norm on a symmetric matrix.
    """
    space = NumpyVectorSpace(n * n)

    def apply(U: VectorArray) -> VectorArray:
        X = symmetric_part(U.to_numpy().reshape(n, n))
        return space.from_numpy(normal(X).reshape(-1, 1))

    return float(np.sqrt(largest_eigenvalue(apply, space, rtol=2 * rtol).upper))
