"""Sparse matrices with a dense update of low rank, as feedback and series connections make them."""

from functools import partial

import numpy as np
import scipy.sparse as sps
from pymor.core.exceptions import InversionError
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.solvers.interface import Solver
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.backends.matrices import Matrix, row_sums
from pymor_switched.backends.operators import Action
from pymor_switched.backends.vectors import random_vector
from pymor_switched.linalg.factorize import invert_matrix
from pymor_switched.linalg.maps import Map, as_map
from pymor_switched.linalg.refinement import measure_for, refine

REGULARIZATION = 1e-11
"""A singular sparse part is moved by this share of its rows. Refinement takes the change out again."""


class UpdatedMatrixOperator(Operator):
    """`base + left right^T` between NumPy spaces."""

    linear = True

    def __init__(self, base: Matrix, left: np.ndarray, right: np.ndarray, solver: Solver | None = None) -> None:
        self.base = base
        self.left = left
        self.right = right
        self.solver = solver
        self.source = NumpyVectorSpace(base.shape[1])
        self.range = NumpyVectorSpace(base.shape[0])

    def apply(self, U: VectorArray, mu: Mu | None = None) -> VectorArray:
        X = U.to_numpy()
        return self.range.make_array(np.asfortranarray(self.base @ X + self.left @ (self.right.T @ X)))

    def apply_adjoint(self, V: VectorArray, mu: Mu | None = None) -> VectorArray:
        """The transpose, without conjugation."""
        X = V.to_numpy()
        return self.source.make_array(np.asfortranarray(self.base.T @ X + self.right @ (self.left.T @ X)))


def invert_updated(op: UpdatedMatrixOperator) -> Map:
    """The inverse by one sparse factorisation. Woodbury's formula alone is not backward stable, so it is refined."""
    try:
        return _refined_woodbury(op, op.base)
    except InversionError:  # the update may be what makes the matrix regular
        return _refined_woodbury(op, op.base - REGULARIZATION * sps.diags(row_sums(op.base) + row_sums(op.base).mean()))


def woodbury(base_inverse: Map, left: np.ndarray, right: np.ndarray) -> Action:
    """The solve with `base + left right^T`."""
    space = NumpyVectorSpace(len(left))
    responses = base_inverse(space.from_numpy(left)).to_numpy()
    try:
        weights = np.linalg.solve(np.eye(left.shape[1]) + right.T @ responses, right.T)
    except np.linalg.LinAlgError as error:
        raise InversionError('the update makes the matrix singular') from error

    def solve(B: VectorArray) -> VectorArray:
        X = base_inverse(B).to_numpy()
        return space.make_array(np.asfortranarray(X - responses @ (weights @ X)))

    return solve


def _refined_woodbury(op: UpdatedMatrixOperator, base: Matrix) -> Map:
    M = as_map(op)
    base_inverse = invert_matrix(base)
    inverse = Map(
        partial(refine, woodbury(base_inverse, op.left, op.right), measure_for(M, op.source)),
        partial(refine, woodbury(base_inverse.T, op.right, op.left), measure_for(M.T, op.source)),
    )
    inverse(random_vector(op.source))  # raises if refinement does not converge
    return inverse
