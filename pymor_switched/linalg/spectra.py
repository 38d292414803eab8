"""Extreme eigenvalues and definiteness of symmetric maps that are known by their action only.

Both tests run a Krylov method from a random vector. An eigenvalue beyond the bound they report would have been
amplified to visibility, unless the random vector's component along it was below `UNSEEN`. The margins are derived
under "Allowances for rounding" in docs/solver.md.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as spla
from pymor.core.exceptions import InversionError
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from scipy.optimize import brentq

from pymor_switched.linalg.arrays import EPS, dot, random_vector
from pymor_switched.linalg.maps import IDENTITY, Action, Map

UNSEEN = 1e-12
"""The normalised start vector is assumed to have at least this component along the extreme eigenvector."""

LEAST_GAP = 1e-12
"""The upper end lies this far above the Ritz value, relative to the spectrum, to cover the Ritz value's rounding."""

ROOT_TOLERANCE = 1e-3
"""The accuracy of the logarithm of the gap between the two ends."""

SINGULAR = 1e3 * EPS
"""A map whose estimated reciprocal condition number is below this is not told from a singular one."""

STEPS_PER_CHECK = 5
"""An enclosure costs more than a Lanczos step on a small problem."""

CG_STEPS_PER_DIMENSION = 20
CG_EXTRA_STEPS = 100
CG_MAX_STEPS = 50_000
"""Rounding delays conjugate gradients well beyond the `n` steps of exact arithmetic."""


class Enclosure(NamedTuple):
    lower: float
    upper: float


def largest_eigenvalue(
    K: Action,
    space: VectorSpace,
    M_inverse: Action = IDENTITY,
    rtol: float = 0.05,
    atol: float = 0.0,
    max_steps: int = 600,
) -> Enclosure:
    """Enclose the largest eigenvalue of `K x = lambda M x`, for symmetric `K` and positive definite `M`.

    Lanczos' Ritz value is the lower end. The upper end is where the Lanczos polynomial reaches `1 / UNSEEN`.
    """
    # The Lanczos vectors v are orthonormal in M. Carrying r = M v along avoids products with M.
    r = random_vector(space)
    v = M_inverse(r)
    previous = space.zeros()
    beta = np.sqrt(dot(r, v)[0, 0])
    alphas: list[float] = []
    betas: list[float] = []
    for step in range(1, max_steps + 1):
        r = r * (1 / beta)
        v = v * (1 / beta)
        following = K(v).copy()
        alphas.append(dot(v, following)[0, 0])
        following.axpy(-alphas[-1], r)
        following.axpy(-beta, previous)
        previous = r
        r = following
        v = M_inverse(r)
        beta = np.sqrt(max(dot(r, v)[0, 0], 0))
        scale = max(map(abs, alphas))
        if not scale and not beta:
            return Enclosure(0.0, 0.0)
        # A smaller beta is rounding noise, and would claim more than the recurrence shows.
        betas.append(max(beta, EPS * scale))
        invariant = beta <= 4 * EPS * scale
        if invariant or step % STEPS_PER_CHECK == 0 or step == max_steps:
            ends = _enclosure(alphas, betas)
            if invariant or ends.upper - ends.lower <= max(rtol * abs(ends.lower), atol):
                break
    return ends


def _enclosure(alphas: list[float], betas: list[float]) -> Enclosure:
    """The largest Ritz value, and the `lambda` above it with `prod(lambda - ritz) = prod(betas) / UNSEEN`."""
    ritz = spla.eigvalsh_tridiagonal(np.array(alphas), np.array(betas[:-1]))
    level = np.log(betas).sum() - np.log(UNSEEN)

    def excess(log_gap: float) -> float:
        return np.log(ritz[-1] - ritz + np.exp(log_gap)).sum() - level

    log_gap = np.log(LEAST_GAP * max(abs(ritz).max(), max(betas)))
    if excess(log_gap) < 0:
        beyond = level / len(ritz) + 1  # each factor is at least the gap, so the excess is positive here
        root = brentq(excess, log_gap, beyond, xtol=ROOT_TOLERANCE)
        log_gap = root + 2 * ROOT_TOLERANCE  # on the safe side of the exact root
    return Enclosure(float(ritz[-1]), float(ritz[-1] + np.exp(log_gap)))


def operator_norm(op: Map, space: VectorSpace, rtol: float = 0.01) -> float:
    """An upper bound on the spectral norm."""
    return float(np.sqrt(largest_eigenvalue(op.T @ op, space, rtol=2 * rtol).upper))


def growth_per_step(op: Action, space: VectorSpace, steps: int = 8) -> float:
    """A rough spectral radius, from a few steps of the power method."""
    x = random_vector(space)
    size = x.norm()[0]
    for _ in range(steps):
        if size:
            x = op(x * (1 / size))
            size = x.norm()[0]
    return float(size)


def is_definite(S: Map, space: VectorSpace) -> bool:
    """Whether conjugate gradients converge on a random vector, which no component with `lambda <= 0` allows."""
    b = random_vector(space)
    try:
        x = conjugate_gradients(S, b)
    except InversionError:
        return False
    # Rounding can make a singular S positive definite. The solution is then huge.
    condition = x.norm()[0] * S(b).norm()[0] / b.norm2()[0]
    return bool(SINGULAR * condition < 1)


def conjugate_gradients(S: Map, B: VectorArray) -> VectorArray:
    """`S^-1 B`, each vector to the relative residual `UNSEEN`."""
    X = B.space.zeros(len(B))
    R = B.copy()
    P = B.copy()
    squares = R.norm2()
    goal = UNSEEN**2 * squares
    for _ in range(min(CG_STEPS_PER_DIMENSION * B.dim + CG_EXTRA_STEPS, CG_MAX_STEPS)):
        # Vectors that have converged take steps of length zero.
        active = squares > goal
        if not active.any():
            return X
        SP = S(P)
        curvature = np.where(active, P.pairwise_inner(SP), 1)
        if not np.all(curvature > 0):
            raise InversionError('Conjugate gradients do not converge: the operator is not positive definite.')
        step = active * squares / curvature
        X.axpy(step, P)
        R.axpy(-step, SP)
        previous = np.where(active, squares, 1)
        squares = R.norm2()
        P = R + P * (active * squares / previous)
    raise InversionError(
        'Conjugate gradients did not converge: the operator may be singular or very badly conditioned. '
        'Give it as a matrix, which is factorised instead.'
    )
