"""The constants in the error bound of the stationary method.

`L(X) = A X E^T + E X A^T` is the Lyapunov operator and `Pi(X) = sum N X N^T`. Their norms are those induced by
the Frobenius norm.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.exceptions import UnstableError
from pymor_switched.gle.equation import GeneralizedLyapunovEquation
from pymor_switched.gle.norms import contraction_bound, dense_sigma_min, dissipative_sigma_min
from pymor_switched.gle.problem import require_equation
from pymor_switched.gle.side import stable_side
from pymor_switched.linalg.arrays import Matrix
from pymor_switched.linalg.checks import one_of, positive_number, real_matrix
from pymor_switched.linalg.maps import DENSE_LIMIT, dense

__all__ = ['contraction_factor', 'lyapunov_sigma_min', 'pseudospectral_constant']

SIGMA_RTOL = 1e-6
CONTRACTION_RTOL = 5e-5
"""The widths of the Lanczos enclosures, whose safe ends are returned."""

POLYGON_SIDES = 32
"""Of the upper half of the polygon around the numerical range."""

CENTRE_FACTORS = np.append(1, np.geomspace(0.5, 1e4, 400))
"""The centres tried, as multiples of the points' middle. Points with large imaginary parts need a distant one."""

MatrixOrOperator: TypeAlias = Operator | Matrix | ArrayLike


def lyapunov_sigma_min(A: MatrixOrOperator, E: MatrixOrOperator | None = None, method: str = 'auto') -> float:
    """A lower bound on the smallest singular value of the Lyapunov operator of the matrices or operators `A, E`.

    Parameters
    ----------
    method
        `'dissipative'` gives `lambda_min(-A - A^T)` for `E = I`. That is exact for symmetric and for normal `A`, and a
        lower bound for any dissipative `A`, at any order. `'general'` runs Lanczos' method on the dense operator, for
        orders up to 2000. `'auto'` takes the first where it applies.
    """
    one_of(method, ('auto', 'dissipative', 'general'), 'method')
    A_op = _as_operator(A, 'A')
    E_op = None if E is None else _as_operator(E, 'E')
    for name, op in (('A', A_op), ('E', E_op)):
        if op is not None and not op.source == op.range == A_op.source:
            raise ValueError(
                f'{name} has shape {(op.range.dim, op.source.dim)}, but A and E must be square and of the same order.'
            )
    with blas_threads_for(A_op.source.dim):
        side = stable_side(A_op, E_op, trans=False)
        value = None
        if method != 'general':
            value = dissipative_sigma_min(side, SIGMA_RTOL)
        if method != 'dissipative' and value is None:
            value = dense_sigma_min(side, SIGMA_RTOL, DENSE_LIMIT)
    if value is None:
        raise ValueError(
            f'method={method!r} does not apply: the dissipative bound needs E > 0 and A + A^T < 0, and the '
            f'general one NumPy matrices of order {DENSE_LIMIT} at most.'
        )
    return value


def contraction_factor(equation: GeneralizedLyapunovEquation) -> float:
    """An upper bound `c` on the norm of `L^-1 Pi` for a `GeneralizedLyapunovEquation`; `gamma = c / (1 - c)`.

    Up to order 400 it is the Frobenius-induced norm. Beyond, it bounds the norm induced by the spectral norm, which
    serves the error bound as well. It is `inf` if `A` is not dissipative there.
    """
    require_equation(equation)
    with blas_threads_for(equation.B.dim):
        problem = equation.as_problem()
        return contraction_bound(problem.side, problem.N, CONTRACTION_RTOL)


def pseudospectral_constant(A: MatrixOrOperator, epsilon: float) -> float:
    """`C` with `|X - X~|_2 <= C |R|_2` for a Lyapunov equation with the matrix `A` and residual `R`.

    With a circle of centre `z` and radius `r` around the `epsilon`-pseudospectrum and within the left half-plane,
    `C = r^2 / (2 epsilon^2 sqrt(z^2 - r^2))`. The circle is the best one around the numerical range, or around the
    spectrum, widened by `epsilon` or by `epsilon` times the eigenvectors' condition number. Orders up to 2000.
    """
    matrix = real_matrix(getattr(A, 'matrix', A), 'A')
    epsilon = positive_number(epsilon, 'epsilon')
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] > DENSE_LIMIT:
        raise ValueError(f'A has shape {matrix.shape}, but must be square and of order {DENSE_LIMIT} at most.')
    matrix = dense(matrix)
    values, vectors = np.linalg.eig(matrix)
    if values.real.max() >= 0:
        raise UnstableError('A is not asymptotically stable, so no circle in the left half-plane holds its spectrum.')
    around_range = _least_constant(_corners_around_numerical_range(matrix), epsilon, epsilon)
    around_spectrum = _least_constant(values, epsilon * np.linalg.cond(vectors), epsilon)  # by Bauer and Fike
    best = min(around_range, around_spectrum)
    if not np.isfinite(best):
        raise ValueError(
            f'No circle around the pseudospectrum for epsilon={epsilon} was found in the left half-plane; '
            'lower epsilon.'
        )
    return best


def _as_operator(value: MatrixOrOperator, name: str) -> Operator:
    if isinstance(value, Operator):
        return value
    return NumpyMatrixOperator(real_matrix(value, name))


def _corners_around_numerical_range(A: np.ndarray) -> np.ndarray:
    """Where neighbouring supporting lines meet. The range is symmetric, so the upper half is enough."""
    angles, step = np.linspace(0, np.pi, POLYGON_SIDES + 1, retstep=True)
    turns = np.exp(1j * angles)
    # In the direction `turn`, the range reaches as far as the Hermitian part of A / turn does.
    reach = np.array([np.linalg.eigvalsh(turn.conjugate() * A + turn * A.T)[-1] / 2 for turn in turns])
    along_line = (reach[1:] - reach[:-1] * np.cos(step)) / np.sin(step)
    return turns[:-1] * (reach[:-1] + 1j * along_line)


def _least_constant(points: np.ndarray, widening: float, epsilon: float) -> float:
    """The least `C` over circles in the left half-plane that hold the discs of radius `widening` around `points`."""
    middle = (points.real.min() + points.real.max()) / 2
    centres = middle * CENTRE_FACTORS
    radii = abs(points[:, None] - centres).max(axis=0) + widening
    inside = centres + radii < 0
    z = centres[inside]
    r = radii[inside]
    constants = r**2 / (2 * epsilon**2 * np.sqrt(z**2 - r**2))
    return float(constants.min(initial=np.inf))
