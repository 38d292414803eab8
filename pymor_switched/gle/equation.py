"""The generalized Lyapunov equation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.core.base import ImmutableObject
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.side import Side
from pymor_switched.linalg.checks import real_matrix, real_operator, real_vectors, require_shape
from pymor_switched.linalg.maps import dense


class GeneralizedLyapunovEquation(ImmutableObject):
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

    _side: Side | None = None  # set by reductors, whose equations share factorisations and metrics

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
        N = tuple(N)
        for label, op in [('A', A), *([] if E is None else [('E', E)]), *((f'N[{i}]', op) for i, op in enumerate(N))]:
            real_operator(op, label)
            if not op.source == op.range == A.source:
                raise ValueError(
                    f'{label} maps dimension {op.source.dim} to {op.range.dim}, but must map A.source '
                    f'(dimension {A.source.dim}) to itself.'
                )
        if not isinstance(B, VectorArray) or B not in A.source:
            raise ValueError(
                f'B must be a VectorArray from A.source (dimension {A.source.dim}); '
                'use as_range_array() for an operator, or from_matrices for a matrix.'
            )
        B = real_vectors(B, 'B')
        self.A, self.E, self.N, self.B, self.trans, self.name = A, E, N, B, bool(trans), name

    @classmethod
    def from_matrices(
        cls, A: Any, E: Any, N: Sequence[Any], B: Any, trans: bool = False, name: str | None = None
    ) -> 'GeneralizedLyapunovEquation':
        """Create the equation from dense or sparse matrices, which are copied.

        As in pyMOR, `B` has shape `(n, m)`, but `(m, n)` with `trans=True`, where the constant term is `B^T B`.
        """
        if (
            sps.issparse(N)
            or not isinstance(N, list | tuple | np.ndarray)
            or (isinstance(N, np.ndarray) and N.ndim != 3)
        ):
            raise TypeError('N must be a list of matrices; write [N] for one, [] for none.')
        n = real_matrix(A, 'A').shape[0]

        def square(value: Any, label: str) -> Operator:
            matrix = real_matrix(value, label)
            require_shape(matrix, (n, n), label)
            return NumpyMatrixOperator(matrix)

        B = dense(real_matrix(B, 'B', 'row' if trans else 'column'))
        if B.shape[1 if trans else 0] != n:
            raise ValueError(
                f'B has shape {B.shape}, but with trans={trans} it needs {n} '
                f'{"columns" if trans else "rows"}; transpose it or check its size.'
            )
        A = square(A, 'A')
        return cls(
            A,
            None if E is None else square(E, 'E'),
            [square(M, f'N[{i}]') for i, M in enumerate(N)],
            A.source.from_numpy(B.T if trans else B),
            trans,
            name,
        )

    def solve_lr(self, solver: Any = None) -> VectorArray:
        """Return `Z` with `X ≈ Z Z^T`, from `solver` or a default `GLESolver`."""
        from pymor_switched.gle.solver import GLESolver

        return (solver or GLESolver()).solve(self).Z
