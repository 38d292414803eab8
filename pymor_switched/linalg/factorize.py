"""Inverses as maps: of matrices by our own factorisations, and of operators by their solvers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.interface import Operator
from pymor.solvers.interface import Solver
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.backends import factorizations
from pymor_switched.backends.matrices import Matrix
from pymor_switched.backends.operators import Action, solve_with, solve_with_transpose
from pymor_switched.backends.vectors import random_vector
from pymor_switched.linalg.arrays import EPS
from pymor_switched.linalg.maps import Map, as_map, symmetric_map
from pymor_switched.linalg.refinement import ACCEPTABLE, at_unit_scale, measure_for, refine

SUBNORMAL_RISK = 10_000
"""Beyond this order, solutions that decay along the vector are cut off before they slow the arithmetic down."""

NEGLIGIBLE = 1e-100
"""The share of a vector's largest entry at which it is cut off. Products of three such numbers are still normal."""

CLEARLY_POSITIVE = 16 * EPS
"""How far the least eigenvalue must lie above zero, relative to the entries whose rounding moves it.

See "Definiteness" in docs/rounding.md.
"""

INVERSE_ITERATIONS = 3
"""An eigenvalue at the level of rounding lies so far below the others that it shows after one or two."""

FIT_SOLVER = 2e-4
"""A solver must reach this relative residual by itself, as pyMOR's do by default. Refinement adds the other digits."""


def invert_matrix(matrix: Matrix) -> Map:
    """The inverse through an LU factorisation. Raises `InversionError` on a zero pivot."""
    return solves_as_map(factorizations.lu(matrix))


def solves_as_map(solves: factorizations.Solves) -> Map:
    return Map(partial(_on_array, solves.plain), partial(_on_array, solves.transposed))


def invert_definite(matrix: Matrix, uncertainty: np.ndarray | None = None) -> Map | None:
    """The inverse of a symmetric matrix if it is positive definite beyond rounding, else `None`.

    The entries may be wrong by as much as `EPS * diag(uncertainty)` changes the quadratic form. The default is the
    matrix's own diagonal.
    """
    solve = factorizations.definite_solve(matrix)
    if solve is None:
        return None
    scale = np.sqrt(matrix.diagonal() if uncertainty is None else uncertainty)[:, None]
    x = random_vector(NumpyVectorSpace(len(scale))).to_numpy()
    for _ in range(INVERSE_ITERATIONS):
        x = scale * solve(scale * x / np.linalg.norm(x))
    least_eigenvalue = 1 / np.linalg.norm(x)
    return symmetric_map(partial(_on_array, solve)) if least_eigenvalue > CLEARLY_POSITIVE else None


def invert_operator(op: Operator, solver: Solver | None, name: str, acceptable: float = ACCEPTABLE) -> Map:
    """The inverse through a solver of the user or the back end. Each solution is refined to `acceptable` or better."""
    M = as_map(op)
    solve = _refined(lambda: solve_with(op, solver), M, op.source, name, acceptable)

    @cache
    def transposed() -> Action:
        if M.is_symmetric(op.source):
            return solve
        return _refined(lambda: solve_with_transpose(op, solver), M.T, op.source, f'{name}, transposed,', acceptable)

    return Map(solve, lambda V: transposed()(V))


def _refined(prepare: Callable[[], Action], M: Map, space: VectorSpace, name: str, acceptable: float) -> Action:
    rough = at_unit_scale(prepare())
    measure = measure_for(M, space)
    # An unfit solver shall fail here, and not in the middle of a reduction.
    b = M(random_vector(space))
    with _blaming_solver(name):
        defect = (M(rough(b)) - b).norm()[0] / b.norm()[0]
        if not defect < FIT_SOLVER:
            raise InversionError(f'it leaves a relative residual of {defect:.1e}')

    def solve(B: VectorArray) -> VectorArray:
        with _blaming_solver(name):
            return refine(rough, measure, B, acceptable) if len(B) else B.space.empty()

    return solve


@contextmanager
def _blaming_solver(name: str) -> Iterator[None]:
    try:
        yield
    except (NotImplementedError, InversionError) as error:
        raise InversionError(
            f'The solver for {name} fails: {str(error).rstrip(".") or type(error).__name__}. If that matrix is '
            'regular, give the operators a more accurate solver (one for non-symmetric matrices if need be), '
            'and give E in the format of A.'
        ) from error


def _on_array(solve: factorizations.Solve, V: VectorArray) -> VectorArray:
    if not len(V):
        return V.space.empty()
    X = np.asfortranarray(solve(V.to_numpy()))
    if X.shape[0] > SUBNORMAL_RISK:
        for x in X.T:
            size = abs(x)
            x[size < NEGLIGIBLE * size.max()] = 0
    return V.space.make_array(X)
