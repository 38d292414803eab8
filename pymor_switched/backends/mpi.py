"""What pyMOR's distributed vector arrays lack: a right `inner`, and random vectors."""

from collections.abc import Callable

import numpy as np
from pymor.tools import mpi
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from pymor.vectorarrays.mpi import MPIVectorArrayAutoCommImpl, MPIVectorSpace

Index = slice | list[int] | None
LocalNoise = Callable[[VectorSpace, int], VectorArray]


def is_distributed(space: VectorSpace) -> bool:
    return isinstance(space, MPIVectorSpace)


def permutes_inner(U: VectorArray) -> bool:
    """Whether `U.inner` gathers its result in the wrong memory order, which permutes the entries."""
    return type(U.impl).inner is MPIVectorArrayAutoCommImpl.inner


def inner(U: VectorArray, V: VectorArray) -> np.ndarray:
    return mpi.call(mpi.function_call, _summed_inner, U.impl.obj_id, V.impl.obj_id, U.ind, V.ind)


def _summed_inner(U: VectorArray, V: VectorArray, left: Index, right: Index) -> np.ndarray:
    if left is not None:
        U = U[left]
    if right is not None:
        V = V[right]
    return mpi.comm.reduce(U.inner(V), root=0)


def random_vector(space: VectorSpace, seed: int, local_noise: LocalNoise) -> VectorArray:
    U = space.zeros()
    mpi.call(mpi.function_call, _add_noise, U.impl.obj_id, seed, local_noise)
    return U


def _add_noise(U: VectorArray, seed: int, local_noise: LocalNoise) -> None:
    U += local_noise(U.space, seed * mpi.size + mpi.rank)
