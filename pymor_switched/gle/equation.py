"""The generalized Lyapunov equation as users state it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.options import truth_value
from pymor_switched.gle.problem import Equation, Problem
from pymor_switched.gle.side import Side, stable_side
from pymor_switched.gle.solver import GLESolver
from pymor_switched.linalg.arrays import Matrix
from pymor_switched.linalg.checks import real_matrix, real_operator, real_vectors, require_shape
from pymor_switched.linalg.maps import as_map, dense


class GeneralizedLyapunovEquation(Equation):
    """The equation `A X E^T + E X A^T + sum_i N_i X N_i^T + B B^T = 0`.

    With `trans=True` it is `A^T X E + E^T X A + sum_i N_i^T X N_i + B B^T = 0`.

    Parameters
    ----------
    A
        A non-parametric `Operator` such that `(A, E)` is asymptotically stable.
    E
        An invertible `Operator`, or `None` for the identity.
    N
        A sequence of `Operator`s, which may be empty.
    B
        A `VectorArray` from `A.source`.
    trans
        Whether the operators are transposed.
    name
        The name of the equation in logs.
    """

    def __init__(
        self,
        A: Operator,
        E: Operator | None,
        N: Sequence[Operator],
        B: VectorArray,
        trans: bool = False,
        name: str | None = None,
    ) -> None:
        if not isinstance(N, list | tuple):
            raise TypeError(f'N must be a list of Operators, not {type(N).__name__}; write [N] for one, [] for none.')
        _require_square(A, 'A', A)
        if E is not None:
            _require_square(E, 'E', A)
        for i, op in enumerate(N):
            _require_square(op, f'N[{i}]', A)
        if not isinstance(B, VectorArray) or B not in A.source:
            raise ValueError(
                f'B must be a VectorArray from A.source (dimension {A.source.dim}); '
                'use as_range_array() for an operator, or from_matrices for a matrix.'
            )
        self.A = A
        self.E = E
        self.N = tuple(N)
        self.B = real_vectors(B, 'B')
        self.trans = truth_value(trans, 'trans')
        self.name = name

    @classmethod
    def from_matrices(
        cls,
        A: Matrix | ArrayLike,
        E: Matrix | ArrayLike | None,
        N: Sequence[Matrix | ArrayLike],
        B: Matrix | ArrayLike,
        trans: bool = False,
        name: str | None = None,
    ) -> 'GeneralizedLyapunovEquation':
        """Create the equation from dense or sparse matrices, which are copied.

        As in pyMOR, `B` has shape `(n, m)`, but `(m, n)` with `trans=True`, where the constant term is `B^T B`.
        """
        is_stack = isinstance(N, np.ndarray) and N.ndim == 3
        if not (isinstance(N, list | tuple) or is_stack):
            raise TypeError('N must be a list of matrices; write [N] for one, [] for none.')
        trans = truth_value(trans, 'trans')
        n = real_matrix(A, 'A').shape[0]
        columns = _source_columns(B, n, trans)
        A_op = _square_operator(A, 'A', n)
        E_op = None if E is None else _square_operator(E, 'E', n)
        N_ops = [_square_operator(matrix, f'N[{i}]', n) for i, matrix in enumerate(N)]
        return cls(A_op, E_op, N_ops, A_op.source.from_numpy(columns), trans, name)

    def solve_lr(self, solver: GLESolver | None = None) -> VectorArray:
        """Return `Z` with `X ≈ Z Z^T`, from `solver` or a default `GLESolver`."""
        if solver is None:
            solver = GLESolver()
        if isinstance(solver, LyapunovSolverLR) or not hasattr(solver, 'solve'):
            raise TypeError(
                f'solver must be a GLESolver, not {type(solver).__name__}; '
                "a solver for plain equations can be the inner_solver of one with method='stationary'."
            )
        return solver.solve(self).Z

    def as_problem(self, product: Operator | None = None) -> Problem:
        return self._problem_on(stable_side(self.A, self.E, self.trans, product))

    def _problem_on(self, side: Side) -> Problem:
        N = [side.oriented(as_map(real_operator(op, f'N[{i}]'))) for i, op in enumerate(self.N)]
        return Problem(side, N, self.B)


class EquationOnSide(GeneralizedLyapunovEquation):
    """The equation of a given `Side`, whose factorisations and metric it shares with other equations.

    That metric takes the place of the solver's `product`.
    """

    def __init__(self, side: Side, N: Sequence[Operator], B: VectorArray) -> None:
        super().__init__(side.pencil.A_op, side.pencil.E_op, N, B, side.trans)
        self.side = side

    def as_problem(self, product: Operator | None = None) -> Problem:
        return self._problem_on(self.side)

    def with_(self, new_type: type | None = None, **changes: object) -> GeneralizedLyapunovEquation:
        # The side may not fit the changed equation.
        return super().with_(new_type or GeneralizedLyapunovEquation, **changes)


def _require_square(op: Operator, label: str, A: Operator) -> None:
    checked = real_operator(op, label)
    if not checked.source == checked.range == A.source:
        raise ValueError(
            f'{label} maps dimension {op.source.dim} to {op.range.dim}, but must map A.source '
            f'(dimension {A.source.dim}) to itself.'
        )


def _square_operator(value: Matrix | ArrayLike, label: str, n: int) -> Operator:
    matrix = real_matrix(value, label)
    require_shape(matrix, (n, n), label)
    return NumpyMatrixOperator(matrix)


def _source_columns(B: Matrix | ArrayLike, n: int, trans: bool) -> np.ndarray:
    """The `n x m` factor of the constant term."""
    if trans:
        given = dense(real_matrix(B, 'B', 'row'))
        columns = given.T
    else:
        given = columns = dense(real_matrix(B, 'B', 'column'))
    if len(columns) != n:
        needed = 'columns' if trans else 'rows'
        raise ValueError(
            f'B has shape {given.shape}, but with trans={trans} it needs {n} {needed}; transpose it or check its size.'
        )
    return columns
