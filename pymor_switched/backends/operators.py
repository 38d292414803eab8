"""The operations on operators without a NumPy matrix whose implementation depends on the back end."""

from collections.abc import Callable
from functools import partial

from pymor.bindings.scipy import ScipyLUSolveSolver, ScipySpSolveSolver
from pymor.operators.constructions import LincombOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.default import DefaultSolver
from pymor.solvers.interface import Solver
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends import ngsolve

Action = Callable[[VectorArray], VectorArray]

STOCK_SOLVERS = (ScipyLUSolveSolver, ScipySpSolveSolver, DefaultSolver)
"""pyMOR attaches these by itself. Our own factorisations do the same, and are kept."""


def own_solver(*operators: Operator | None) -> Solver | None:
    """The first solver that the user attached to one of the operators or their summands."""
    for op in operators:
        if op is None:
            continue
        if op.solver is not None and type(op.solver) not in STOCK_SOLVERS:
            return op.solver
        if isinstance(op, LincombOperator) and (solver := own_solver(*op.operators)) is not None:
            return solver
    return None


def refuse_unsupported(op: Operator, name: str) -> None:
    ngsolve.refuse_dirichlet(op.source, name)


def assembled_transpose(op: Operator) -> Operator | None:
    """The transpose as a matrix of the back end, where that can make one."""
    if isinstance(op, NumpyMatrixOperator):  # on list vector arrays, which have no adjoint
        return op.with_(matrix=op.matrix.T)
    return ngsolve.transposed(op) if ngsolve.is_matrix(op) else None


def apply_transpose(op: Operator) -> Action:
    transpose = assembled_transpose(op)
    return op.apply_adjoint if transpose is None else transpose.apply


def solve_with(op: Operator, solver: Solver | None) -> Action:
    if ngsolve.is_matrix(op) and ngsolve.is_solver(solver):
        return ngsolve.factorize(op, solver)
    return partial(op.apply_inverse, solver=solver)


def solve_with_transpose(op: Operator, solver: Solver | None) -> Action:
    if ngsolve.is_matrix(op) and ngsolve.is_solver(solver):
        return ngsolve.factorize(ngsolve.transposed(op), solver)
    return partial(op.apply_inverse_adjoint, solver=solver)
