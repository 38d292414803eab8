"""A Krylov projection method for plain Lyapunov equations."""

from typing import Any

import numpy as np
from pymor.core.defaults import defaults
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.exceptions import GLEError
from pymor_switched.gle.preparation import side_of
from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import EPS, concatenate, dot, spectral_norm
from pymor_switched.linalg.basis import Basis
from pymor_switched.linalg.checks import positive_number, whole_number
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part
from pymor_switched.linalg.maps import IDENTITY


class KrylovLyapunovSolver(LyapunovSolverLR):
    """Galerkin projection on the extended block Krylov space of `E^-1 A` and its inverse, with deflation.

    It solves pyMOR's continuous-time `LyapunovEquation`s, and is the inner solver of the stationary method.

    Parameters
    ----------
    rtol
        The tolerance on the Frobenius norm of the residual, relative to the spectral norm of `B B^T`.
    max_rank
        The dimension of the Krylov space at which to give up with a `GLEError`.
    """

    @defaults('rtol', 'max_rank')
    def __init__(self, rtol: float = 1e-10, max_rank: int = 2000) -> None:
        self.rtol, self.max_rank = positive_number(rtol, 'rtol'), whole_number(max_rank, 'max_rank')

    def _solve(self, equation: Any) -> VectorArray:
        if not equation.cont_time:
            raise ValueError(
                'equation is a discrete-time one, but KrylovLyapunovSolver solves continuous-time ones only.'
            )
        with blas_threads_for(equation.B.dim):
            side = side_of(equation)
            return solve_lyapunov(side, equation.B, self.rtol * spectral_norm(equation.B) ** 2, self.max_rank)[0]


def solve_lyapunov(side: Side, B: VectorArray, tol: float, max_rank: int) -> tuple[VectorArray, float]:
    """A factor of the solution, and the Frobenius norm of its residual, which is below `tol` or at rounding.

    `E^-1 A V` leaves the space only in the last block, by `F`. So the residual is `E (F Y^T V^T + V Y F^T) E^T`,
    with `Y` the last block column of the small solution. For `E = I` its norm is `sqrt(2) |F Y^T|_F`.
    """
    product = IDENTITY if side.metric is None else side.test.T @ side.E
    basis, state, inverse = Basis(side.space, product), side.velocity @ side.A, side.inverse(0.0) @ side.E
    start = side.velocity(B)
    fast, slow, T = start, inverse(start), np.zeros((0, 0))
    previous = np.inf
    while True:
        known = len(basis)
        basis.extend(fast, rtol=1e-14)
        middle = len(basis)
        basis.extend(slow, rtol=1e-14)
        V, new = basis.V, basis.V[known:]
        if not len(V):
            return V, 0.0
        image = state(new)
        T = np.pad(T, (0, len(new)))
        T[:, known:], T[known:] = dot(V, product(image)), dot(V, state.T(product(new))).T
        source = dot(V, product(start))
        X = symmetric_part(DenseLyapunov(T).solve(-source @ source.T))
        F, G = side.E(image - V.lincomb(T[:, known:])), side.E(V.lincomb(X[:, known:]))
        cross = dot(F, G)
        residual = float(np.sqrt(2 * max(np.sum(dot(F, F) * dot(G, G)) + np.sum(cross * cross.T), 0)))
        floor = EPS * np.linalg.norm(T, 1) * np.linalg.norm(X) * side.E(V[0]).norm2()[0]
        if residual <= tol or len(V) == V.dim or not len(new) or previous <= 2 * residual <= 200 * floor:
            break
        if len(V) >= max_rank:
            raise GLEError(
                f'The Krylov space has reached max_rank={max_rank} at a residual of {residual:.1e}; '
                'raise max_rank or the tolerance.'
            )
        fast, slow, previous = concatenate([image[: middle - known]]), inverse(V[middle:]), residual
    values, vectors = np.linalg.eigh(X)
    keep = np.flatnonzero(values > EPS * values[-1])[::-1]
    return V.lincomb(vectors[:, keep] * np.sqrt(values[keep])), residual
