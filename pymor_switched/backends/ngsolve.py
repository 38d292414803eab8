"""What pyMOR's NGSolve binding lacks: kept factorisations, transposes and random vectors.

Nothing here imports NGSolve. If the binding was never loaded, no object can belong to it.
"""

import sys
from collections.abc import Callable

from pymor.operators.interface import Operator
from pymor.solvers.interface import Solver
from pymor.vectorarrays.interface import VectorArray, VectorSpace


def _is_a(obj: object, class_name: str) -> bool:
    binding = sys.modules.get('pymor.bindings.ngsolve')
    return binding is not None and isinstance(obj, getattr(binding, class_name))


def is_space(space: VectorSpace) -> bool:
    return _is_a(space, 'NGSolveVectorSpace')


def is_matrix(op: Operator) -> bool:
    return _is_a(op, 'NGSolveMatrixOperator')


def is_solver(solver: Solver | None) -> bool:
    return _is_a(solver, 'NGSolveLinearSolver')


def refuse_dirichlet(space: VectorSpace, name: str) -> None:
    """The binding solves on the free unknowns but multiplies on all, which would falsify every residual."""
    if is_space(space) and space.V.FreeDofs().NumSet() < space.V.ndof:
        raise ValueError(
            f'{name} lives on an NGSolve space with Dirichlet or unused unknowns, which its residuals '
            'would include. Use a Robin condition, or remove those unknowns with ngsolve.Compress.'
        )


def random_vector(space: VectorSpace, seed: int) -> VectorArray:
    """Entries are uniform on `[-1, 1]`."""
    uniform = space.zeros()
    uniform.vectors[0].real_part.impl.vec.SetRandom(seed + 1)
    ones = space.zeros()
    ones.vectors[0].real_part.impl.vec[:] = 1.0
    return 2 * uniform - ones


def transposed(op: Operator) -> Operator:
    return op.with_(matrix=op.matrix.CreateTranspose())


def factorize(op: Operator, solver: Solver) -> Callable[[VectorArray], VectorArray]:
    """Factorise once; the binding's solver does so in every call."""
    inverse = op.matrix.Inverse(op.source.V.FreeDofs(), inverse=solver.method)

    def solve(V: VectorArray) -> VectorArray:
        U = op.source.zeros(len(V))
        for u, v in zip(U.vectors, V.vectors, strict=True):
            u.real_part.impl.vec.data = inverse * v.real_part.impl.vec
        return U

    return solve
