"""What pyMOR's NGSolve binding lacks: kept factorisations, transposes and random vectors.

Nothing here imports NGSolve. If the binding was never loaded, no object can belong to it.
"""

import sys
from collections.abc import Callable
from typing import Any

from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray, VectorSpace


def is_a(obj: Any, class_name: str) -> bool:
    binding = sys.modules.get('pymor.bindings.ngsolve')
    return binding is not None and isinstance(obj, getattr(binding, class_name))


def refuse_dirichlet(op: Operator, name: str) -> None:
    """The binding solves on the free unknowns but multiplies on all, which would falsify every residual."""
    if is_a(op.source, 'NGSolveVectorSpace') and op.source.V.FreeDofs().NumSet() < op.source.V.ndof:
        raise ValueError(
            f'{name} lives on an NGSolve space with Dirichlet or unused unknowns, which its residuals '
            'would include. Use a Robin condition, or remove those unknowns with ngsolve.Compress.'
        )


def random_vector(space: VectorSpace, seed: int) -> VectorArray:
    """Entries are uniform on `[-1, 1]`."""
    U, ones = space.zeros(), space.zeros()
    U.vectors[0].real_part.impl.vec.SetRandom(seed)
    ones.vectors[0].real_part.impl.vec[:] = 1.0
    return 2 * U - ones


def transposed(op: Operator) -> Operator:
    return op.with_(matrix=op.matrix.CreateTranspose())


def factorize(op: Operator, solver: Any) -> Callable[[VectorArray], VectorArray]:
    """Factorise once; the binding's solver does so in every call."""
    inverse = op.matrix.Inverse(op.source.V.FreeDofs(), inverse=solver.method)

    def solve(V: VectorArray) -> VectorArray:
        U = op.source.zeros(len(V))
        for u, v in zip(U.vectors, V.vectors, strict=True):
            u.real_part.impl.vec.data = inverse * v.real_part.impl.vec
        return U

    return solve
