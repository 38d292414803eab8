"""Flatten pyMOR's composite operators into one matrix, so that they cost what that matrix costs.

pyMOR's `to_matrix` would make the low-rank terms of a large sparse model dense, and would let integers overflow.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse as sps
from pymor.core.exceptions import InversionError
from pymor.operators import constructions as pymor
from pymor.operators.block import BlockOperatorBase
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.backends import factorizations
from pymor_switched.backends.matrices import Matrix, dense, diagonal_of
from pymor_switched.backends.operators import own_solver
from pymor_switched.backends.vectors import random_vector
from pymor_switched.linalg.low_rank import UpdatedMatrixOperator
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL

FILL = 10
"""A low-rank term joins the sparse matrix if it has at most this many entries per row."""

NONLINEARITY = 1e-12
"""Rounding stays below this relative defect of linearity. An iterative solver inside an operator does not."""

TINY_SCALE = 2.0**-100
"""A vector of this size falls below any absolute tolerance. A power of two scales without rounding."""


@dataclass
class _Parts:
    """`matrix + left right^T`."""

    matrix: Matrix
    left: np.ndarray
    right: np.ndarray

    def __add__(self, other: '_Parts') -> '_Parts':
        matrix = self.matrix + other.matrix
        if not sps.issparse(matrix):
            matrix = np.asarray(matrix)  # sparse plus dense gives an np.matrix
        return _Parts(matrix, np.hstack([self.left, other.left]), np.hstack([self.right, other.right]))

    def __matmul__(self, other: '_Parts') -> '_Parts':
        rows, inner = self.matrix.shape
        if 2 * inner < min(rows, other.matrix.shape[1]) and inner <= SMALL:  # a passage through inputs or outputs
            return _low_rank(self.dense(), other.dense().T)
        moved_left = self.matrix @ other.left + self.left @ (self.right.T @ other.left)
        return _Parts(
            self.matrix @ other.matrix,
            np.hstack([self.left, moved_left]),
            np.hstack([other.matrix.T @ self.right, other.right]),
        )

    def scaled(self, factor: complex) -> '_Parts':
        return _Parts(factor * self.matrix, factor * self.left, self.right)

    def transposed(self) -> '_Parts':
        return _Parts(self.matrix.T, self.right, self.left)

    def dense(self) -> np.ndarray:
        return dense(self.matrix) + self.left @ self.right.T


def flattened(op: Operator, mu: Mu | None) -> Operator | None:
    """`op` between plain NumPy spaces, as a matrix or a matrix with a low-rank update; `None` if it has no entries.

    Its spaces must be made of NumPy arrays. A solver that the user attached stays attached.
    """
    if isinstance(op, pymor.IdentityOperator):
        return pymor.IdentityOperator(NumpyVectorSpace(op.source.dim))
    parts = _parts(op, mu)
    if parts is None:
        return None
    solver = own_solver(op)
    if not parts.left.size:
        return NumpyMatrixOperator(parts.matrix, solver=solver)
    if not sps.issparse(parts.matrix):
        return NumpyMatrixOperator(parts.dense(), solver=solver)
    update_entries = np.count_nonzero(parts.left, axis=0) @ np.count_nonzero(parts.right, axis=0)
    if update_entries <= FILL * max(parts.matrix.shape):
        update = sps.csc_matrix(parts.left) @ sps.csr_matrix(parts.right.T)
        return NumpyMatrixOperator(parts.matrix + update, solver=solver)
    if min(parts.matrix.shape) <= SMALL:
        return NumpyMatrixOperator(parts.dense(), solver=solver)
    return UpdatedMatrixOperator(sps.csc_matrix(parts.matrix), parts.left, parts.right, solver)


def is_exact(op: Operator) -> bool:
    """Whether an assembled operator acts linearly to rounding, on ordinary and on tiny vectors."""
    x = random_vector(op.source, 1)
    y = random_vector(op.source, 2)
    image = op.apply(x)
    defect = op.apply((x + y) * TINY_SCALE) * (1 / TINY_SCALE) - image - op.apply(y)
    return bool(defect.norm()[0] <= NONLINEARITY * image.norm()[0])


def _plain(matrix: Matrix) -> _Parts:
    matrix = sps.csc_matrix(matrix) if sps.issparse(matrix) else np.asarray(matrix)
    rows, columns = matrix.shape
    return _Parts(matrix.astype(np.result_type(matrix.dtype, float)), np.zeros((rows, 0)), np.zeros((columns, 0)))


def _low_rank(left: np.ndarray, right: np.ndarray) -> _Parts:
    return _Parts(sps.csc_matrix((len(left), len(right))), 1.0 * left, 1.0 * right)


def _parts(op: Operator, mu: Mu | None) -> _Parts | None:
    if isinstance(op, pymor.LincombOperator):
        if (summands := _all_parts(op.operators, mu)) is None:
            return None
        terms = [parts.scaled(factor) for parts, factor in zip(summands, op.evaluate_coefficients(mu), strict=True)]
        return sum(terms[1:], terms[0])
    if isinstance(op, pymor.ConcatenationOperator):
        factors = _all_parts(op.operators, mu)
        return None if factors is None else reduce(_Parts.__matmul__, factors)
    if isinstance(op, BlockOperatorBase):
        entries = _all_parts(list(op.blocks.flat), mu)
        return None if entries is None else _joined(entries, op.blocks.shape[1])
    if isinstance(op, pymor.AdjointOperator) and op.source_product is None and op.range_product is None:
        parts = _parts(op.operator, mu)
        return None if parts is None else parts.transposed()
    if isinstance(op, pymor.InverseOperator):
        return _inverse(_parts(op.operator, mu))
    if isinstance(op, pymor.FixedParameterOperator):
        return _parts(op.operator, op.mu)
    return _leaf(op.assemble(mu))


def _all_parts(operators: list[Operator], mu: Mu | None) -> list[_Parts] | None:
    found = []
    for op in operators:
        if (parts := _parts(op, mu)) is None:
            return None
        found.append(parts)
    return found


def _leaf(op: Operator) -> _Parts | None:
    shape = op.range.dim, op.source.dim
    if isinstance(op, NumpyMatrixOperator):
        return _plain(op.matrix)
    if isinstance(op, UpdatedMatrixOperator):
        return _Parts(op.base, op.left, op.right)
    if isinstance(op, pymor.IdentityOperator | pymor.NumpyConversionOperator):
        return _plain(sps.identity(op.source.dim))
    if isinstance(op, pymor.ZeroOperator):
        return _plain(sps.csc_matrix(shape))
    if isinstance(op, pymor.ComponentProjectionOperator):
        return _plain(sps.identity(op.source.dim, format='csr')[op.components])
    if isinstance(op, pymor.VectorArrayOperator):
        return _plain(op.array.to_numpy().T if op.adjoint else op.array.to_numpy())
    if isinstance(op, pymor.LowRankOperator):
        core = np.linalg.inv(op.core) if op.inverted else op.core
        return _low_rank((1.0 * op.left.to_numpy()) @ core, op.right.to_numpy())
    # Any other operator is known by its action only. If it brings no solver, its matrix is the one way to solve.
    if op.source.dim <= DENSE_LIMIT and own_solver(op) is None and is_exact(op):
        return _plain(op.apply(op.source.from_numpy(np.eye(op.source.dim))).to_numpy())
    return None


def _inverse(parts: _Parts | None) -> _Parts | None:
    """By a direct solve, whichever solver the operator would use."""
    if parts is None:
        return None
    diagonal = diagonal_of(parts.matrix)
    if diagonal is not None and diagonal.all() and not parts.left.size:
        return _plain(sps.diags(1 / diagonal))
    if parts.matrix.shape[0] > DENSE_LIMIT:
        return None
    try:
        return _plain(factorizations.lu(parts.dense()).plain(np.eye(parts.matrix.shape[0])))
    except InversionError:
        return None


def _joined(entries: list[_Parts], width: int) -> _Parts:
    """The block matrix with these entries, listed row by row."""
    grid = [entries[start : start + width] for start in range(0, len(entries), width)]
    row_edges = np.cumsum([0, *(row[0].matrix.shape[0] for row in grid)])
    column_edges = np.cumsum([0, *(parts.matrix.shape[1] for parts in grid[0])])
    lefts, rights = [], []
    for index, parts in enumerate(entries):
        i, j = divmod(index, width)
        lefts.append(np.pad(parts.left, ((row_edges[i], row_edges[-1] - row_edges[i + 1]), (0, 0))))
        rights.append(np.pad(parts.right, ((column_edges[j], column_edges[-1] - column_edges[j + 1]), (0, 0))))
    matrix = sps.bmat([[sps.coo_matrix(parts.matrix) for parts in row] for row in grid], format='csc')
    is_full = 4 * matrix.nnz > matrix.shape[0] * matrix.shape[1]
    return _Parts(matrix.toarray() if is_full else matrix, np.hstack(lefts), np.hstack(rights))
