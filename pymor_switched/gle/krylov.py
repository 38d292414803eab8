"""A Krylov projection method for plain Lyapunov equations."""

import numpy as np
from pymor.core.defaults import defaults
from pymor.solvers.matrix_equations.equations import LyapunovEquation
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.backends.vectors import dot
from pymor_switched.exceptions import GLEError, warn
from pymor_switched.gle.projected import Block
from pymor_switched.gle.projection import Projection
from pymor_switched.gle.side import Side, stable_side
from pymor_switched.gle.task import MAX_RANK
from pymor_switched.gle.whole_space import STIFF
from pymor_switched.linalg.arrays import EPS, concatenate, spectral_norm
from pymor_switched.linalg.basis import Basis
from pymor_switched.linalg.checks import positive_number, whole_number
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part
from pymor_switched.linalg.maps import SMALL

DEFLATION_RTOL = 1e-14
"""The residual's formula ignores what deflation drops, so that must be near rounding."""

NEAR_ROUNDING = 100
"""Within this factor of the small solve's rounding, a residual that fails to halve will not fall any further."""


class KrylovLyapunovSolver(LyapunovSolverLR):
    """Galerkin projection on the extended block Krylov space of `E^-1 A` and its inverse, with deflation.

    It solves pyMOR's continuous-time `LyapunovEquation`s, and is the inner solver of the stationary method.

    Parameters
    ----------
    rtol
        The tolerance on the Frobenius norm of the residual, relative to the spectral norm of `B B^T`. If the
        residual stops falling before that, the solver warns.
    max_rank
        The dimension of the Krylov space at which to give up with a `GLEError`.
    """

    @defaults('rtol', 'max_rank')
    def __init__(self, rtol: float = 1e-10, max_rank: int = MAX_RANK) -> None:
        self.rtol = positive_number(rtol, 'rtol')
        self.max_rank = whole_number(max_rank, 'max_rank')

    def _solve(self, equation: LyapunovEquation) -> VectorArray:
        if not equation.cont_time:
            raise ValueError(
                'equation is a discrete-time one, but KrylovLyapunovSolver solves continuous-time ones only.'
            )
        with blas_threads_for(equation.B.dim):
            side = stable_side(equation.A, equation.E, equation.trans)
            source_norm = spectral_norm(equation.B) ** 2
            Z, residual = solve_lyapunov(side, equation.B, self.rtol * source_norm, self.max_rank)
        if residual > self.rtol * source_norm:
            warn(
                f'The relative residual stops falling at {residual / source_norm:.1e}, above rtol={self.rtol:.1e}; '
                'raise rtol.'
            )
        return Z


def solve_lyapunov(side: Side, B: VectorArray, tol: float, max_rank: int) -> tuple[VectorArray, float]:
    """A factor of the solution, and the Frobenius norm of its residual, which is below `tol` or at rounding.

    With `F = E^-1 A` and its projection `F_small`, the difference `F V - V F_small` is zero but for its last block,
    `outside`. So the residual of `V X V^T` is `P Q^T + Q P^T`, with `P = E outside` and `Q = E V X[:, last block]`.
    """
    is_small = side.fits_dense(min(SMALL, max_rank))
    if is_small and not side.has_telling_residual:
        return _solve_whole(side, B)
    F = side.velocity @ side.A
    F_inverse = side.inverse(0.0) @ side.E
    product = side.product
    basis = Basis(side.space, product)
    start = side.velocity(B)
    fast = start
    slow = F_inverse(start)
    F_small = np.zeros((0, 0))
    previous = np.inf
    while True:
        known = len(basis)
        basis.extend(fast, rtol=DEFLATION_RTOL)
        first_slow = len(basis)
        basis.extend(slow, rtol=DEFLATION_RTOL)
        V = basis.V
        if not len(V):
            return V, 0.0
        new = V[known:]
        image = F(new)
        F_small = np.pad(F_small, (0, len(new)))
        F_small[:, known:] = dot(V, product(image))
        F_small[known:] = dot(V, F.T(product(new))).T

        source = dot(V, product(start))
        lyapunov = DenseLyapunov(F_small)
        if is_small and lyapunov.slowest_share < STIFF:
            return _solve_whole(side, B)
        X = symmetric_part(lyapunov.solve(-source @ source.T))

        outside = image - V.lincomb(F_small[:, known:])
        residual = _symmetrized_norm(side.E(outside), side.E(V.lincomb(X[:, known:])))
        rounding = EPS * np.linalg.norm(F_small, 1) * np.linalg.norm(X) * side.E(V[0]).norm2()[0]
        stalled = previous / 2 <= residual <= NEAR_ROUNDING * rounding
        invariant = basis.is_complete or not len(new)
        if residual <= tol or stalled or invariant:
            return _factor(V, X), residual
        if len(V) >= max_rank:
            raise GLEError(
                f'The Krylov space has reached max_rank={max_rank} at a residual of {residual:.1e}; '
                'raise max_rank or the tolerance.'
            )
        fast = concatenate([image[: first_slow - known]])
        slow = F_inverse(V[first_slow:])
        previous = residual


def _solve_whole(side: Side, B: VectorArray) -> tuple[VectorArray, float]:
    """The same for a small mode that is only passive or very stiff, whose projections may have no solution."""
    projection = Projection([Block(side, B)], side.space.dim, whole=True)
    projection.step()
    Z, _ = projection.factors(EPS)[0]
    half = side.A(Z).to_numpy() @ side.E(Z).to_numpy().T
    return Z, float(np.linalg.norm(half + half.T + B.to_numpy() @ B.to_numpy().T))


def _symmetrized_norm(P: VectorArray, Q: VectorArray) -> float:
    """`|P Q^T + Q P^T|_F`. For `P^T Q = 0`, as with `E = I`, that is `sqrt(2) |P Q^T|_F`."""
    cross = dot(P, Q)
    half_square = np.sum(dot(P, P) * dot(Q, Q)) + np.sum(cross * cross.T)
    return float(np.sqrt(2 * max(half_square, 0)))


def _factor(V: VectorArray, X: np.ndarray) -> VectorArray:
    """A factor of the positive part of `V X V^T`."""
    values, vectors = np.linalg.eigh(X)
    keep = np.flatnonzero(values > EPS * values[-1])[::-1]
    return V.lincomb(vectors[:, keep] * np.sqrt(values[keep]))
