"""Iterative refinement, which makes an inexact solver as accurate as a direct one, or says that it cannot.

The error bounds assume that every solve is backward stable. No solver is trusted with that: the true residual decides.
"""

from collections.abc import Callable

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.vectorarrays.interface import VectorArray, VectorSpace

from pymor_switched.backends.matrices import Matrix
from pymor_switched.backends.operators import Action
from pymor_switched.linalg.arrays import EPS, safe_norms
from pymor_switched.linalg.maps import Map
from pymor_switched.linalg.spectra import growth_per_step

Measure = Callable[[VectorArray, VectorArray], tuple[VectorArray, float]]
"""Takes a solution and its right-hand side. Returns the residual to solve for next, and the backward error."""

GOAL = 2 * EPS
"""The backward error at which to stop. A direct solver reaches it in one pass."""

ACCEPTABLE = 64 * EPS
"""The backward error that will do once refinement gains no more. The bounds' allowance for rounding covers it."""

PATIENCE = 4
"""Passes without a new best backward error after which refinement is given up."""

MOST_PASSES = 300
"""The slowest iteration that is refined gains a factor of two in a pass, and needs a sixth of these."""

RESIDUAL_ROUNDING = 4 * EPS
"""An entry of `b - M x` below this share of `|b| + |M| |x|` may be nothing but the rounding of that formula."""


def refine(solve: Action, measure: Measure, B: VectorArray, acceptable: float = ACCEPTABLE) -> VectorArray:
    """Add `solve(residual)` to the solution until its backward error is that of a direct solver."""
    X = solve(B)
    best, least, stalled = X, np.inf, 0
    for _ in range(MOST_PASSES):
        residual, error = measure(X, B)
        if error <= GOAL:
            return X
        has_halved = error < least / 2
        stalled += 1
        if error < least:
            best, least, stalled = X, error, 0
        if stalled >= PATIENCE or not np.isfinite(error) or (least <= acceptable and not has_halved):
            break
        X = X + solve(residual)
    if least <= acceptable:
        return best
    raise InversionError(f'its backward error stays at {least:.1e} under iterative refinement')


def at_unit_scale(solve: Action) -> Action:
    """Solve for unit vectors only. Some solvers take their tolerance as an absolute one, and skip small vectors."""

    def scaled_solve(B: VectorArray) -> VectorArray:
        sizes = safe_norms(B)
        sizes[sizes < np.finfo(float).tiny] = 1
        return solve(B * (1 / sizes)) * sizes

    return scaled_solve


def measure_for(M: Map, space: VectorSpace) -> Measure:
    """How to judge solutions of `M X = B`."""
    return normwise(M, growth_per_step(M, space)) if M.matrix is None else rowwise(M, abs(M.matrix))


def normwise(M: Action, norm: float, paired: bool = False) -> Measure:
    """`|b - M x| / (|b| + |M| |x|)`, for the worst column. `paired` columns are the two parts of one complex vector."""

    def measure(X: VectorArray, B: VectorArray) -> tuple[VectorArray, float]:
        residual = B - M(X)
        scales = safe_norms(B) + norm * safe_norms(X)
        return residual, _largest_ratio(safe_norms(residual), scales.sum(keepdims=True) if paired else scales)

    return measure


def rowwise(M: Action, magnitudes: Matrix, paired: bool = False) -> Measure:
    """The same with each row divided by its size, so that a huge row hides no other. `magnitudes` is `|M|`."""
    row_sizes = magnitudes @ np.ones((magnitudes.shape[1], 1))

    def magnitude(U: VectorArray) -> np.ndarray:
        entries = abs(U.to_numpy())
        return entries.sum(axis=1, keepdims=True) if paired else entries

    def measure(X: VectorArray, B: VectorArray) -> tuple[VectorArray, float]:
        residual = (B - M(X)).to_numpy()
        # The rounding in a huge row would occupy the solver, and keep it from the true residual in the others.
        rounding = RESIDUAL_ROUNDING * (magnitude(B) + magnitudes @ magnitude(X))
        residual = np.where(abs(residual) <= rounding, 0, residual)
        error = _largest_ratio((abs(residual) / row_sizes).max(axis=0), magnitude(X).max(axis=0))
        return X.space.from_numpy(residual), error

    return measure


def _largest_ratio(residuals: np.ndarray, scales: np.ndarray) -> float:
    """Residuals at the level of underflow count as zero."""
    tiny = np.finfo(float).tiny
    with np.errstate(over='ignore'):
        return float(np.max(np.where(residuals < tiny, 0, residuals) / np.maximum(scales, tiny), initial=0))
