"""Inner products in which a mode is dissipative, and the mode seen from either of its Lyapunov equations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import LincombOperator
from pymor.operators.interface import Operator

from pymor_switched.backends import ngsolve
from pymor_switched.linalg.factorize import invert_definite, invert_operator
from pymor_switched.linalg.maps import IDENTITY, Map, as_map, diagonal_of, matrix_map, same_matrix
from pymor_switched.linalg.pencil import Pencil
from pymor_switched.linalg.spectra import conjugate_gradients, is_definite, largest_eigenvalue


@dataclass
class Metric:
    """A proof that a mode is dissipative: `H = T^T E` and `S = -(T^T A + A^T T)` are positive definite.

    Then `d/dt x^T H x = -x^T S x` along free motion, and testing with `T V` projects stably onto any `V`.
    `costly` marks a metric that is dense although the mode need not be.
    """

    pencil: Pencil
    test: Map
    H: Map
    H_inverse: Map
    S_inverse: Map
    costly: bool = False

    @cached_property
    def decay_rate(self) -> float:
        """A lower bound on the rate at which free motion decays in the norm of `H`."""
        return 0.5 / largest_eigenvalue(self.H, self.pencil.space, self.S_inverse)[1]


def verify_matrix(pencil: Pencil, T: Any = None, H: Any = None, costly: bool = False) -> Metric | None:
    """The metric with the test matrix `T` (default `I`) if it is one. `H` is `T^T E`, where known."""
    if pencil.matrices is None:
        return None
    A, E = pencil.matrices
    if H is None:
        H = E if T is None else T.T @ E
    product = IDENTITY if T is None and pencil.E.is_identity else matrix_map(H)
    if not product.is_symmetric(pencil.space):
        return None
    K = A if T is None else T.T @ A
    S = -(K + K.T)
    size = abs(S) if T is None else abs(T).T @ abs(A)
    if not np.all(S.diagonal() > 0):
        return None
    scale = np.sqrt(S.diagonal())
    S_inverse = invert_definite(S, scale * (size @ (1 / scale) + size.T @ (1 / scale)) / 2)
    H_inverse = None if S_inverse is None else IDENTITY if product.is_identity else invert_definite(H)
    if S_inverse is None or H_inverse is None:
        return None
    if T is None and pencil.direct and same_matrix(A, A.T):
        pencil.remember(0.0, S_inverse.scaled(-2.0))
    return Metric(pencil, IDENTITY if T is None else matrix_map(T), product, H_inverse, S_inverse, costly)


def verify_operator(pencil: Pencil, product: Operator | None = None) -> Metric | None:
    """The metric with `H = product` (default `E`) if it is one, using no matrix entries."""
    space = pencil.space
    H = pencil.E if product is None else as_map(product)
    T = IDENTITY if product is None else pencil.velocity.T @ H
    K = T.T @ pencil.A

    def dissipation(U: Any) -> Any:
        return -(K(U) + K.backward(U))

    S = Map(dissipation, dissipation)
    if not (H.is_symmetric(space) and is_definite(H, space) and is_definite(S, space)):
        return None
    H_inverse = pencil.velocity if product is None else _iterative_inverse(H)
    return Metric(
        pencil, T, H, H_inverse, (product is None and _symmetric_part_inverse(pencil)) or _iterative_inverse(S)
    )


def _symmetric_part_inverse(pencil: Pencil) -> Map | None:
    A = pencil.A_op
    if pencil.A.is_symmetric(pencil.space):
        return pencil.inverse(0.0).scaled(-0.5)
    if ngsolve.is_a(A, 'NGSolveMatrixOperator'):
        try:
            S = LincombOperator([A, ngsolve.transposed(A)], [-1.0, -1.0]).assemble()
            return invert_operator(S, pencil.solver, f'the symmetric part of A{pencil.where}')
        except InversionError:
            return None
    return None


def _iterative_inverse(S: Map) -> Map:
    def solve(B: Any) -> Any:
        return conjugate_gradients(S, B)

    return Map(solve, solve)


def largest_of(M: Map, metric: Metric, rtol: float = 0.05) -> float:
    """An upper bound on the largest eigenvalue of `(M, H)`, for symmetric `M`."""
    if M is metric.H:
        return 1.0
    space = metric.pencil.space
    top, bottom = (
        np.ones(1) if X.is_identity else None if X.matrix is None else diagonal_of(X.matrix) for X in (M, metric.H)
    )
    if top is not None and bottom is not None:
        return float(np.max(top / bottom))
    return largest_eigenvalue(M, space, metric.H_inverse, rtol)[1]
