"""Linear maps on vector arrays that are cheap to transpose and to compose."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.operators.constructions import IdentityOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.backends import ngsolve
from pymor_switched.linalg.arrays import is_numpy, random_vector

Action = Callable[[VectorArray], VectorArray]

DENSE_LIMIT = 2000
"""No matrix of a higher order is made dense."""

SMALL = 400
"""Up to this order, dense algebra is about as fast as anything else."""


class Map:
    """A linear map with its transpose and, if at hand, its matrix.

    The result of a call may be the argument itself, so callers copy before they change it.
    """

    def __init__(self, forward: Action, backward: Action, matrix: Any = None) -> None:
        self.forward, self.backward, self.matrix = forward, backward, matrix

    def __call__(self, U: VectorArray) -> VectorArray:
        return self.forward(U)

    @property
    def is_identity(self) -> bool:
        return self is IDENTITY

    @cached_property
    def T(self) -> 'Map':
        if self is IDENTITY:
            return self
        return Map(self.backward, self.forward, None if self.matrix is None else self.matrix.T)

    def __matmul__(self, other: 'Map') -> 'Map':
        if self is IDENTITY or other is IDENTITY:
            return other if self is IDENTITY else self
        return Map(lambda U: self(other(U)), lambda U: other.backward(self.backward(U)))

    def __sub__(self, other: 'Map') -> 'Map':
        return Map(lambda U: self(U) - other(U), lambda U: self.backward(U) - other.backward(U))

    def scaled(self, factor: float) -> 'Map':
        return Map(lambda U: self(U) * factor, lambda U: self.backward(U) * factor)

    def dense(self, space: VectorSpace) -> np.ndarray:
        """The matrix, for a small NumPy source space."""
        return self(space.from_numpy(np.eye(space.dim))).to_numpy() if self.matrix is None else dense(self.matrix)

    def is_symmetric(self, space: VectorSpace) -> bool:
        if self is IDENTITY:
            return True
        if self.matrix is not None:
            scale = np.sqrt(abs(self.matrix.diagonal()))
            defect = sps.coo_matrix(self.matrix - self.matrix.T)
            return bool(np.all(abs(defect.data) <= 1e-14 * scale[defect.row] * scale[defect.col]))
        x = random_vector(space)
        y = self(x)
        return bool((y - self.backward(x)).norm()[0] <= 1e-14 * y.norm()[0])


def _same(U: VectorArray) -> VectorArray:
    return U


IDENTITY = Map(_same, _same)


def dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sps.issparse(matrix) else np.asarray(matrix)


def matrix_of(op: Operator) -> Any:
    """The dense or sparse matrix of an assembled operator; `None` if it has none at hand."""
    if isinstance(op, NumpyMatrixOperator):
        return op.matrix
    if isinstance(op, IdentityOperator) and is_numpy(op.source):
        return sps.identity(op.source.dim, format='csc')
    if isinstance(op, ZeroOperator) and is_numpy(op.source) and is_numpy(op.range):
        return sps.csc_matrix((op.range.dim, op.source.dim))
    return None


def same_operator(first: Operator, second: Operator) -> bool:
    if first is second or (
        isinstance(first, IdentityOperator) and isinstance(second, IdentityOperator) and first.source == second.source
    ):
        return True
    return same_matrix(matrix_of(first), matrix_of(second))


def same_matrix(first: Any, second: Any) -> bool:
    return first is not None and second is not None and first.shape == second.shape and abs(first - second).max() == 0


def diagonal_of(matrix: Any) -> np.ndarray | None:
    """The diagonal of a square diagonal matrix; `None` for any other."""
    diagonal = matrix.diagonal()
    entries = matrix.data if sps.issparse(matrix) else matrix
    is_diagonal = matrix.shape[0] == matrix.shape[1] and np.count_nonzero(entries) == np.count_nonzero(diagonal)
    return diagonal if is_diagonal else None


def matrix_map(matrix: Any) -> Map:
    if (diagonal := diagonal_of(matrix)) is not None:
        scale = partial(_scale_rows, diagonal[:, None])
        return Map(scale, scale, matrix)
    return Map(partial(_multiply, matrix), partial(_multiply, matrix.T), matrix)


def as_map(op: Operator) -> Map:
    if isinstance(op, IdentityOperator):
        return IDENTITY
    if (matrix := matrix_of(op)) is not None:
        return matrix_map(matrix)
    if ngsolve.is_a(op, 'NGSolveMatrixOperator'):
        return Map(op.apply, ngsolve.transposed(op).apply)
    return Map(op.apply, op.apply_adjoint)


def _scale_rows(factors: np.ndarray, U: VectorArray) -> VectorArray:
    return U.space.make_array(np.multiply(factors, U.to_numpy(), order='F'))


def _multiply(matrix: Any, U: VectorArray) -> VectorArray:
    """The product in Fortran order, which pyMOR's arrays expect and SciPy's sparse products do not give."""
    X = U.to_numpy()
    if not sps.issparse(matrix):
        return NumpyVectorSpace.make_array(np.matmul(matrix, X, order='F'))
    if X.shape[0] < 5000 or X.shape[1] == 1:
        return NumpyVectorSpace.make_array(np.asfortranarray(matrix @ X))
    Y = np.empty((matrix.shape[0], X.shape[1]), order='F')
    for k in range(X.shape[1]):
        Y[:, k] = matrix @ X[:, k]
    return NumpyVectorSpace.make_array(Y)
