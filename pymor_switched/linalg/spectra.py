"""Extreme eigenvalues and definiteness of symmetric maps that are known by their action only.

Both tests run a Krylov method from a random vector. An eigenvalue beyond the bound they report would have been
amplified to visibility, unless the random vector's component along it was below `UNSEEN`.
"""

import numpy as np
import scipy.linalg as spla
from pymor.core.exceptions import InversionError
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from scipy.optimize import brentq

from pymor_switched.linalg.arrays import EPS, dot, random_vector
from pymor_switched.linalg.maps import IDENTITY, Action, Map

UNSEEN = 1e-12


def largest_eigenvalue(
    K: Action,
    space: VectorSpace,
    M_inverse: Action = IDENTITY,
    rtol: float = 0.05,
    atol: float = 0.0,
    max_steps: int = 600,
) -> tuple[float, float]:
    """Enclose the largest eigenvalue of `K x = lambda M x`, for symmetric `K` and positive definite `M`.

    Lanczos' Ritz value is the lower end. The upper end is where the Lanczos polynomial reaches `1 / UNSEEN`.
    """
    r, previous = random_vector(space), space.zeros()
    v = M_inverse(r)
    beta = np.sqrt(dot(r, v)[0, 0])
    alphas: list[float] = []
    betas: list[float] = []
    for step in range(1, max_steps + 1):
        r, v = r * (1 / beta), v * (1 / beta)
        w = K(v).copy()
        alphas.append(dot(v, w)[0, 0])
        w.axpy(-alphas[-1], r)
        w.axpy(-beta, previous)
        previous, r, v = r, w, M_inverse(w)
        scale = max(map(abs, alphas))
        beta = np.sqrt(max(dot(r, v)[0, 0], 0))
        betas.append(max(beta, EPS * scale))
        if not scale and not beta:
            return 0.0, 0.0
        exhausted = beta <= 4 * EPS * scale
        if exhausted or step % 5 == 0 or step == max_steps:
            lower, upper = _enclosure(alphas, betas)
            if exhausted or upper - lower <= max(rtol * abs(lower), atol):
                break
    return lower, upper


def _enclosure(alphas: list[float], betas: list[float]) -> tuple[float, float]:
    ritz = spla.eigvalsh_tridiagonal(np.array(alphas), np.array(betas[:-1]))
    level = np.log(betas).sum() - np.log(UNSEEN)

    def excess(log_gap: float) -> float:
        return np.log(ritz[-1] - ritz + np.exp(log_gap)).sum() - level

    low, high = np.log(1e-12 * max(abs(ritz).max(), max(betas))), level / len(ritz) + 1
    log_gap = low if excess(low) >= 0 else brentq(excess, low, high, xtol=1e-3) + 2e-3
    return float(ritz[-1]), float(ritz[-1] + np.exp(log_gap))


def operator_norm(op: Map, space: VectorSpace, rtol: float = 0.01) -> float:
    """An upper bound on the spectral norm."""
    return float(np.sqrt(largest_eigenvalue(op.T @ op, space, rtol=2 * rtol)[1]))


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
    return bool(x.norm()[0] * S(b).norm()[0] * 1e3 * EPS < b.norm2()[0])


def conjugate_gradients(S: Map, B: VectorArray) -> VectorArray:
    X, R, P = B.space.zeros(len(B)), B.copy(), B.copy()
    squares = R.norm2()
    goal = UNSEEN**2 * squares
    for _ in range(min(20 * B.dim + 100, 50_000)):
        active = squares > goal
        if not active.any():
            return X
        SP = S(P)
        curvature = np.where(active, P.pairwise_inner(SP), 1)
        if not np.all(curvature > 0):
            break
        step = active * squares / curvature
        X.axpy(step, P)
        R.axpy(-step, SP)
        squares, old = R.norm2(), np.where(active, squares, 1)
        P = R + P * (active * squares / old)
    raise InversionError('Conjugate gradients do not converge: the operator is not positive definite.')
