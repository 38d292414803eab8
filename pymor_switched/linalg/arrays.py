"""Small helpers for vector arrays of any back end."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.operators.constructions import VectorArrayOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.tools import mpi
from pymor.tools.random import new_rng
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from pymor.vectorarrays.mpi import MPIVectorArrayAutoCommImpl, MPIVectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.backends import ngsolve

Matrix = np.ndarray | sps.csc_matrix | sps.csr_matrix

EPS = float(np.finfo(float).eps)


def is_numpy(space: VectorSpace) -> bool:
    return isinstance(space, NumpyVectorSpace)


def dot(U: VectorArray, V: VectorArray) -> np.ndarray:
    """`U.inner(V)`. pyMOR's distributed arrays gather that in the wrong memory order, which permutes its entries."""
    if type(U.impl).inner is MPIVectorArrayAutoCommImpl.inner:
        return mpi.call(mpi.function_call, _summed_inner, U.impl.obj_id, V.impl.obj_id, U.ind, V.ind)
    return U.inner(V)


def _summed_inner(U: VectorArray, V: VectorArray, left: Any, right: Any) -> np.ndarray:
    return mpi.comm.reduce((U if left is None else U[left]).inner(V if right is None else V[right]), root=0)


def concatenate(arrays: Iterable[VectorArray]) -> VectorArray:
    parts = list(arrays)
    result = parts[0].space.empty(reserve=sum(map(len, parts)))
    for part in parts:
        result.append(part)
    return result


def padded(U: VectorArray, space: VectorSpace) -> VectorArray:
    """`U` in a NumPy space that may be larger than its own."""
    return U if U in space else space.from_numpy(np.pad(U.to_numpy(), ((0, space.dim - U.dim), (0, 0))))


def blocks(U: VectorArray) -> Iterator[slice]:
    """Slices that cut `U` into blocks wide enough for fast products, and narrow enough to save memory."""
    width = max(8, min(64, 3_000_000 // max(U.dim, 1)))
    return (slice(start, min(start + width, len(U))) for start in range(0, len(U), width))


def spectral_norm(U: VectorArray) -> float:
    return float(np.sqrt(max(np.linalg.eigvalsh(dot(U, U))[-1], 0))) if len(U) else 0.0


def columns(op: Operator) -> VectorArray:
    """The columns of an input operator, however many there are."""
    if isinstance(op, VectorArrayOperator) and not op.adjoint:
        return op.array.copy()
    return concatenate([op.apply(op.source.from_numpy(np.eye(op.source.dim)))])


def rows(op: Operator) -> VectorArray:
    """The rows of an output operator."""
    if isinstance(op, VectorArrayOperator) and op.adjoint:
        return op.array.copy()
    if isinstance(op, NumpyMatrixOperator):
        return op.source.from_numpy((op.matrix.toarray() if op.sparse else op.matrix).T, ensure_copy=True)
    return concatenate([op.apply_adjoint(op.range.from_numpy(np.eye(op.range.dim)))])


def random_vector(space: VectorSpace, seed: int = 0) -> VectorArray:
    """A reproducible random vector that leaves the state of pyMOR's generator alone."""
    if is_numpy(space):
        return space.from_numpy(np.random.default_rng(seed).standard_normal((space.dim, 1)))
    if ngsolve.is_a(space, 'NGSolveVectorSpace'):
        return ngsolve.random_vector(space, seed + 1)
    if isinstance(space, MPIVectorSpace):
        U = space.zeros()
        mpi.call(mpi.function_call, _add_local_noise, U.impl.obj_id, seed)
        return U
    try:
        with new_rng(seed):
            return space.random(distribution='normal')
    except NotImplementedError as error:
        raise NotImplementedError(
            f'{type(space).__name__} cannot make random vectors, which the stability tests '
            'start from. Implement its `random` or its `from_numpy` method.'
        ) from error


def _add_local_noise(U: VectorArray, seed: int) -> None:
    U += random_vector(U.space, seed * mpi.size + mpi.rank)
