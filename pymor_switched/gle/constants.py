"""The constants in the error bound of the stationary method.

`L(X) = A X E^T + E X A^T` is the Lyapunov operator and `Pi(X) = sum N X N^T`. Their norms are those induced by
the Frobenius norm.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.energy.hurwitz import require_stable
from pymor_switched.energy.metric import largest_of
from pymor_switched.energy.search import own_metric
from pymor_switched.exceptions import UnstableError
from pymor_switched.gle.certificate import contraction
from pymor_switched.gle.preparation import side_of, terms_of
from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import is_numpy
from pymor_switched.linalg.checks import positive_number, real_matrix
from pymor_switched.linalg.lyapunov import DenseLyapunov, congruences
from pymor_switched.linalg.maps import DENSE_LIMIT, IDENTITY, SMALL, Map, dense
from pymor_switched.linalg.pencil import Pencil
from pymor_switched.linalg.spectra import largest_eigenvalue

__all__ = ['contraction_factor', 'lyapunov_sigma_min', 'pseudospectral_constant']


def lyapunov_sigma_min(A: Any, E: Any = None, method: str = 'auto') -> float:
    """A lower bound on the smallest singular value of the Lyapunov operator of the matrices or operators `A, E`.

    Parameters
    ----------
    method
        `'dissipative'` gives `lambda_min(-A - A^T)` for `E = I`. That is exact for symmetric and for normal `A`, and a
        lower bound for any dissipative `A`, at any order. `'general'` runs Lanczos' method on the dense operator, for
        orders up to 2000. `'auto'` takes the first where it applies.
    """
    if method not in ('auto', 'dissipative', 'general'):
        raise ValueError(f"method must be 'auto', 'dissipative' or 'general', not {method!r}.")
    A, E = (
        M if M is None or isinstance(M, Operator) else NumpyMatrixOperator(real_matrix(M, name))
        for M, name in ((A, 'A'), (E, 'E'))
    )
    pencil = Pencil(A, E)
    with blas_threads_for(pencil.space.dim):
        side = Side(pencil, False, own_metric(pencil, dense_limit=0))
        if side.metric is None:
            require_stable(pencil)
        value = None if method == 'general' else _dissipative_sigma_min(side, 1e-6)
        if value is None and method != 'dissipative':
            value = _general_sigma_min(side, DENSE_LIMIT, 1e-6)
    if value is None:
        raise ValueError(
            f'method={method!r} does not apply: the dissipative bound needs E > 0 and A + A^T < 0, and the '
            f'general one NumPy matrices of order {DENSE_LIMIT} at most.'
        )
    return value


def contraction_factor(equation: Any) -> float:
    """An upper bound `c` on the norm of `L^-1 Pi` for a `GeneralizedLyapunovEquation`; `gamma = c / (1 - c)`.

    Up to order 400 it is the Frobenius-induced norm. Beyond, it bounds the norm induced by the spectral norm, which
    serves the error bound as well. It is `inf` if `A` is not dissipative there.
    """
    with blas_threads_for(equation.A.source.dim):
        side = side_of(equation)
        return contraction_of(side, terms_of(equation, side), 5e-5)


def pseudospectral_constant(A: Any, epsilon: float) -> float:
    """`C` with `|X - X~|_2 <= C |R|_2` for a Lyapunov equation with the matrix `A` and residual `R`.

    With a circle of centre `z` and radius `r` around the `epsilon`-pseudospectrum and within the left half-plane,
    `C = r^2 / (2 epsilon^2 sqrt(z^2 - r^2))`. The circle is the best one around the numerical range, or around the
    spectrum, widened by `epsilon` or by `epsilon` times the eigenvectors' condition number. Orders up to 2000.
    """
    matrix, epsilon = real_matrix(getattr(A, 'matrix', A), 'A'), positive_number(epsilon, 'epsilon')
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] > DENSE_LIMIT:
        raise ValueError(f'A has shape {matrix.shape}, but must be square and of order {DENSE_LIMIT} at most.')
    matrix = dense(matrix)
    values, vectors = np.linalg.eig(matrix)
    if values.real.max() >= 0:
        raise UnstableError('A is not asymptotically stable, so no circle in the left half-plane holds its spectrum.')
    # the corners of a polygon around the numerical range, from its supporting lines
    angles = np.linspace(0, np.pi, 33)
    reach = np.array([np.linalg.eigvalsh(np.exp(-1j * a) * matrix + np.exp(1j * a) * matrix.T)[-1] / 2 for a in angles])
    corners = np.exp(1j * angles[:-1]) * (
        reach[:-1] + 1j * (reach[1:] - reach[:-1] * np.cos(angles[1])) / np.sin(angles[1])
    )
    best = np.inf
    for points, widening in ((corners, epsilon), (values, epsilon * np.linalg.cond(vectors))):
        centres = (points.real.min() + points.real.max()) / 2 * np.append(1, np.geomspace(0.5, 1e4, 400))
        radii = abs(points[:, None] - centres).max(axis=0) + widening
        inside = centres + radii < 0
        constants = radii[inside] ** 2 / (2 * epsilon**2 * np.sqrt(centres[inside] ** 2 - radii[inside] ** 2))
        best = min(best, constants.min(initial=np.inf))
    if not np.isfinite(best):
        raise ValueError(
            f'No circle around the pseudospectrum for epsilon={epsilon} was found in the left half-plane; '
            'lower epsilon.'
        )
    return float(best)


def sigma_min_of(side: Side) -> float | None:
    """`lyapunov_sigma_min` to a few percent, where it is cheap."""
    return _dissipative_sigma_min(side, 0.02) or _general_sigma_min(side, SMALL, 0.02)


def contraction_of(side: Side, N: Sequence[Map], rtol: float) -> float:
    if not N:
        return 0.0
    if is_numpy(side.space) and side.space.dim <= SMALL:
        solve, solve_adjoint = _dense_solves(side)
        terms = [op.dense(side.space) for op in N]

        def normal(X: np.ndarray) -> np.ndarray:
            Y = solve_adjoint(solve(congruences(terms, X)))
            return congruences([M.T for M in terms], Y)

        return _norm(normal, side.space.dim, rtol)
    if side.metric is None or not side.metric.test.is_identity:
        return np.inf
    # L^-1 Pi preserves the order and takes Y to at most rho Y
    spread = largest_of(IDENTITY, side.metric) * largest_eigenvalue(side.metric.H, side.space)[1]
    return contraction(side, N, rtol=max(rtol, 5e-3))[1] * (1 if side.metric.H.is_identity else spread)


def _dissipative_sigma_min(side: Side, rtol: float) -> float | None:
    """`lambda_min(-A - A^T, E) lambda_min(E)^2`."""
    metric = side.metric
    if metric is None or not metric.test.is_identity:
        return None
    slowest = largest_eigenvalue(metric.H, side.space, metric.S_inverse, rtol)[1]
    return 1 / (slowest * largest_of(IDENTITY, metric, rtol) ** 2)


def _general_sigma_min(side: Side, limit: int, rtol: float) -> float | None:
    if not is_numpy(side.space) or side.space.dim > limit:
        return None
    solve, solve_adjoint = _dense_solves(side)
    return 1 / _norm(lambda X: solve_adjoint(solve(X)), side.space.dim, rtol)


def _dense_solves(side: Side) -> list[Callable[[np.ndarray], np.ndarray]]:
    A, E = side.A.dense(side.space), side.E.dense(side.space)
    solvers = [DenseLyapunov(A, E), DenseLyapunov(A.T, E.T)]
    return [partial(solver.solve_generalized, [], rtol=0.0) for solver in solvers]


def _norm(normal: Callable[[np.ndarray], np.ndarray], n: int, rtol: float) -> float:
    """The root of the largest eigenvalue of `K^T K`. For these positive maps it belongs to a symmetric matrix."""
    space = NumpyVectorSpace(n * n)

    def apply(U: Any) -> Any:
        X = U.to_numpy().reshape(n, n)
        return space.from_numpy(normal((X + X.T) / 2).reshape(-1, 1))

    return float(np.sqrt(largest_eigenvalue(apply, space, rtol=2 * rtol)[1]))
