"""Factorisations by LAPACK, SuperLU and PARDISO. Each serves for the matrix and its transpose."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps
from pymor.core.exceptions import InversionError
from scipy.sparse.linalg import SuperLU, splu

from pymor_switched.backends import pardiso
from pymor_switched.backends.effort import is_costly
from pymor_switched.backends.matrices import Matrix, diagonal_of, row_sums, scaled

Solve = Callable[[np.ndarray], np.ndarray]

DOMINANT_DIAGONAL = 0.2
"""If each diagonal entry has this share of its column's largest, the pivots can be expected on the diagonal."""

PIVOT_THRESHOLD = 0.1
"""SuperLU then leaves the diagonal only for an entry ten times as large. That limits the growth and keeps the order."""

UNEVEN_ROWS = 1e6
"""Rows whose sizes differ by more would mislead partial pivoting, and are scaled first."""

FEW_ENTRIES_PER_ROW = 10
"""Matrices from one- and two-dimensional meshes have fewer. Narrow panels are faster for them, and need less memory."""

CLEARLY_DOMINANT = 1 + 1e-10
"""A diagonal entry must exceed the rest of its row by this factor, which is far above the rounding of that sum."""

SYMMETRY = 2 * float(np.finfo(float).eps)
"""Cholesky's method reads one triangle. The other may differ by this share of the diagonal, as a solve's error does."""


class Solves(NamedTuple):
    """Solves with a matrix and with its transpose, for the columns of an array."""

    plain: Solve
    transposed: Solve


def lu(matrix: Matrix) -> Solves:
    """Raises `InversionError` on a zero pivot."""
    if (diagonal := diagonal_of(matrix)) is not None:
        if not diagonal.all():
            raise InversionError('zero on the diagonal')
        divide = partial(_divide_rows, diagonal)
        return Solves(divide, divide)
    if (solves := _by_cholesky(matrix)) is not None:
        return solves
    if not isinstance(matrix, np.ndarray) and _has_pivots_on_diagonal(matrix):
        return _sparse_solves(_superlu(matrix, PIVOT_THRESHOLD))
    sizes = row_sums(matrix)
    if not sizes.all():
        raise InversionError('zero row')
    if sizes.max() <= UNEVEN_ROWS * sizes.min():
        return _pivoted_lu(matrix)
    sizes = np.exp2(np.round(np.log2(sizes)))  # powers of two scale without rounding
    even = _pivoted_lu(scaled(1 / sizes, matrix, np.ones(len(sizes))))
    return Solves(lambda B: even.plain(_divide_rows(sizes, B)), lambda B: _divide_rows(sizes, even.transposed(B)))


def definite_solve(matrix: Matrix) -> Solve | None:
    """The solve with a symmetric matrix if all pivots of its symmetric elimination are positive, else `None`.

    By Sylvester's law of inertia, the pivots have the signs of the eigenvalues.
    """
    diagonal = matrix.diagonal()
    if not np.all(diagonal > 0):
        return None
    if diagonal_of(matrix) is not None:
        return partial(_divide_rows, diagonal)
    if pardiso.is_installed() and is_costly(matrix) and (solve := pardiso.cholesky_solve(matrix)):
        return solve
    try:
        if isinstance(matrix, np.ndarray):
            return partial(spla.cho_solve, spla.cho_factor(matrix), check_finite=False)
        factors = _superlu(matrix, pivot_threshold=0.0)
    except (InversionError, spla.LinAlgError):
        return None
    # Gershgorin's theorem spares the copy of U that reading the pivots costs.
    if np.all(2 * diagonal > CLEARLY_DOMINANT * row_sums(matrix)):
        return factors.solve
    is_symmetric_elimination = np.array_equal(factors.perm_r, factors.perm_c)
    return factors.solve if is_symmetric_elimination and np.all(factors.U.diagonal() > 0) else None


def _by_cholesky(matrix: Matrix) -> Solves | None:
    """For a costly matrix that is real, symmetric and definite of either sign."""
    if np.iscomplexobj(matrix) or not pardiso.is_installed() or not is_costly(matrix):
        return None
    sign = np.sign(matrix.diagonal()[0])
    diagonal = sign * matrix.diagonal()
    is_candidate = np.all(diagonal > 0) and np.all(row_sums(matrix - matrix.T) <= SYMMETRY * diagonal)
    if not is_candidate or (solve := pardiso.cholesky_solve(sign * matrix)) is None:
        return None

    def signed(B: np.ndarray) -> np.ndarray:
        return sign * solve(B)

    return Solves(signed, signed)


def _divide_rows(divisors: np.ndarray, X: np.ndarray) -> np.ndarray:
    return X / divisors[:, None]


def _has_pivots_on_diagonal(matrix: sps.csc_matrix) -> bool:
    return bool(np.all(abs(matrix.diagonal()) >= DOMINANT_DIAGONAL * abs(matrix).max(axis=0).toarray()))


def _pivoted_lu(matrix: Matrix) -> Solves:
    if not isinstance(matrix, np.ndarray):
        return _sparse_solves(_superlu(matrix, pivot_threshold=None))
    with warnings.catch_warnings(action='ignore', category=spla.LinAlgWarning):
        factors = spla.lu_factor(matrix, check_finite=False)
    if not factors[0].diagonal().all():
        raise InversionError('zero pivot')
    solve = partial(spla.lu_solve, factors, check_finite=False)
    return Solves(solve, partial(solve, trans=1))


def _sparse_solves(factors: SuperLU) -> Solves:
    return Solves(factors.solve, partial(factors.solve, trans='T'))


def _superlu(matrix: sps.csc_matrix, pivot_threshold: float | None) -> SuperLU:
    """With a `pivot_threshold`, order for a symmetric pattern and prefer the diagonal; else pivot partially."""
    matrix = sps.csc_matrix(matrix, copy=True)  # SuperLU sorts the indices in place
    options: dict[str, object] = {}
    if pivot_threshold is not None:
        options.update(permc_spec='MMD_AT_PLUS_A', diag_pivot_thresh=pivot_threshold, options={'SymmetricMode': True})
    if matrix.nnz <= FEW_ENTRIES_PER_ROW * matrix.shape[0]:
        options.update(panel_size=2)
    try:
        return splu(matrix, **options)
    except RuntimeError as error:
        raise InversionError(str(error)) from error
