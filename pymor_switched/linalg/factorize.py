"""Factorisations that are computed once and serve for the matrix and its transpose."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps
from pymor.bindings.scipy import ScipyLUSolveSolver, ScipySpSolveSolver
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import LincombOperator
from pymor.operators.interface import Operator
from pymor.solvers.default import DefaultSolver
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy.sparse.linalg import splu

from pymor_switched.backends import ngsolve
from pymor_switched.linalg.arrays import EPS, random_vector
from pymor_switched.linalg.maps import Action, Map, as_map, diagonal_of

SUBNORMAL_RISK = 10_000
"""Beyond this order, solutions that decay along the vector are cut off before they slow the arithmetic down."""


def own_solver(*operators: Operator) -> Any:
    """The first solver that the user attached to one of the operators or their summands, or `None`."""
    for op in operators:
        if op.solver is not None and type(op.solver) not in (ScipyLUSolveSolver, ScipySpSolveSolver, DefaultSolver):
            return op.solver
        if isinstance(op, LincombOperator) and (solver := own_solver(*op.operators)) is not None:
            return solver
    return None


def invert_matrix(matrix: Any) -> Map:
    """The inverse through an LU factorisation. Raises `InversionError` on a zero pivot."""
    if (diagonal := diagonal_of(matrix)) is not None:
        if not diagonal.all():
            raise InversionError('zero on the diagonal')
        return _symmetric(lambda X: X / diagonal[:, None])
    if sps.issparse(matrix):
        lu = _sparse_lu(matrix, pivot_threshold=0.1)
        return Map(partial(_on_array, lu.solve), partial(_on_array, partial(lu.solve, trans='T')))
    with warnings.catch_warnings(action='ignore', category=spla.LinAlgWarning):
        factors = spla.lu_factor(matrix, check_finite=False)
    if not factors[0].diagonal().all():
        raise InversionError('zero pivot')
    solve = partial(spla.lu_solve, factors, check_finite=False)
    return Map(partial(_on_array, solve), partial(_on_array, partial(solve, trans=1)))


def invert_definite(matrix: Any, uncertainty: np.ndarray | None = None) -> Map | None:
    """The inverse of a symmetric matrix if it is positive definite beyond rounding, else `None`.

    The signs of the pivots of a symmetric elimination are those of the eigenvalues. Inverse iteration then
    rules out a smallest eigenvalue at the level of `eps * diag(uncertainty)`, where rounding decides the sign.
    """
    diagonal = matrix.diagonal()
    if not np.all(diagonal > 0):
        return None
    try:
        if diagonal_of(matrix) is not None:
            inverse = invert_matrix(matrix)
        elif sps.issparse(matrix):
            lu = _sparse_lu(matrix, pivot_threshold=0.0)
            dominant = np.all(2 * diagonal > (1 + 1e-10) * np.ravel(abs(matrix).sum(axis=1)))
            if not dominant and not (np.array_equal(lu.perm_r, lu.perm_c) and np.all(lu.U.diagonal() > 0)):
                return None
            inverse = _symmetric(lu.solve)
        else:
            inverse = _symmetric(partial(spla.cho_solve, spla.cho_factor(matrix), check_finite=False))
    except (InversionError, spla.LinAlgError):
        return None
    scale = np.sqrt(diagonal if uncertainty is None else uncertainty)[:, None]
    x = random_vector(NumpyVectorSpace(len(scale))).to_numpy()
    for _ in range(3):
        x = scale * inverse(NumpyVectorSpace.make_array(scale * x / np.linalg.norm(x))).to_numpy()
    return inverse if 16 * EPS * np.linalg.norm(x) < 1 else None


def invert_operator(op: Operator, solver: Any, name: str) -> Map:
    """The inverse through the back end's solver, which is tried on a random vector before it is trusted."""
    forward = as_map(op)

    def checked(solve: Action, apply: Action, what: str) -> Action:
        b = apply(random_vector(op.source))
        try:
            defect = (apply(solve(b)) - b).norm()[0] / b.norm()[0]
        except (NotImplementedError, InversionError) as error:
            raise InversionError(
                f'The back end cannot solve with {what}. If that is regular, give the operators a '
                'solver for it, and give E in the format of A.'
            ) from error
        if not defect < 1e-7:
            raise InversionError(
                f'The solver for {what} leaves a relative residual of {defect:.1e}. Give the '
                'operators a more accurate solver, one for non-symmetric matrices if need be.'
            )
        return solve

    native = ngsolve.is_a(op, 'NGSolveMatrixOperator') and ngsolve.is_a(solver, 'NGSolveLinearSolver')
    solve = checked(
        ngsolve.factorize(op, solver) if native else partial(op.apply_inverse, solver=solver), forward, name
    )

    @cache
    def transposed() -> Action:
        if forward.is_symmetric(op.source):
            return solve
        return checked(
            ngsolve.factorize(ngsolve.transposed(op), solver)
            if native
            else partial(op.apply_inverse_adjoint, solver=solver),
            forward.T,
            f'the transpose of {name}',
        )

    return Map(solve, lambda V: transposed()(V))


def _sparse_lu(matrix: Any, pivot_threshold: float) -> Any:
    """Use a symmetric fill-reducing order where the pivots can be expected on the diagonal."""
    matrix = sps.csc_matrix(matrix, copy=True)
    symmetric = pivot_threshold == 0 or np.all(abs(matrix.diagonal()) >= 0.2 * abs(matrix).max(axis=0).toarray())
    options = (
        {'permc_spec': 'MMD_AT_PLUS_A', 'diag_pivot_thresh': pivot_threshold, 'options': {'SymmetricMode': True}}
        if symmetric
        else {}
    )
    if matrix.nnz <= 10 * matrix.shape[0]:
        options['panel_size'] = 2  # faster for one- and two-dimensional problems, and needs less work space
    try:
        return splu(matrix, **options)
    except RuntimeError as error:
        raise InversionError(str(error)) from error


def _symmetric(solve: Callable[[np.ndarray], np.ndarray]) -> Map:
    action = partial(_on_array, solve)
    return Map(action, action)


def _on_array(solve: Callable[[np.ndarray], np.ndarray], V: VectorArray) -> VectorArray:
    if not len(V):
        return V.space.empty()
    X = np.asfortranarray(solve(V.to_numpy()))
    if X.shape[0] > SUBNORMAL_RISK:
        for x in X.T:
            size = abs(x)
            x[size < 1e-100 * size.max()] = 0
    return V.space.make_array(X)
