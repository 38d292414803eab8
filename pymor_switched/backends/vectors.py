"""The operations on vector arrays whose implementation depends on the back end."""

import numpy as np
from pymor.tools.random import new_rng
from pymor.vectorarrays.block import BlockVectorSpace
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from pymor.vectorarrays.list import NumpyListVectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.backends import mpi, ngsolve


def is_numpy(space: VectorSpace) -> bool:
    return isinstance(space, NumpyVectorSpace)


def is_made_of_numpy(space: VectorSpace) -> bool:
    """Whether the vectors are NumPy arrays in some wrapping, so that one flat array can stand in for them."""
    if isinstance(space, BlockVectorSpace):
        return all(map(is_made_of_numpy, space.subspaces))
    return isinstance(space, NumpyVectorSpace | NumpyListVectorSpace)


def converted(U: VectorArray, space: VectorSpace) -> VectorArray:
    """`U` in another space of its dimension."""
    return U if U in space else space.from_numpy(U.to_numpy())


def padded(U: VectorArray, space: VectorSpace) -> VectorArray:
    """`U` in a space that may be larger than its own, filled up with zeros block by block."""
    if U in space:
        return U
    both_in_blocks = isinstance(space, BlockVectorSpace) and isinstance(U.space, BlockVectorSpace)
    if both_in_blocks and len(U.blocks) == len(space.subspaces):
        pairs = list(zip(U.blocks, space.subspaces, strict=True))
        if all(block.dim <= subspace.dim for block, subspace in pairs):
            return space.make_array([padded(block, subspace) for block, subspace in pairs])
    return space.from_numpy(np.pad(U.to_numpy(), ((0, space.dim - U.dim), (0, 0))))


def dot(U: VectorArray, V: VectorArray) -> np.ndarray:
    """`U.inner(V)`, but right for distributed arrays too."""
    return mpi.inner(U, V) if mpi.permutes_inner(U) else U.inner(V)


def random_vector(space: VectorSpace, seed: int = 0) -> VectorArray:
    """A reproducible random vector that leaves the state of pyMOR's generator alone."""
    if is_numpy(space):
        return space.from_numpy(np.random.default_rng(seed).standard_normal((space.dim, 1)))
    if isinstance(space, BlockVectorSpace):
        count = len(space.subspaces)
        return space.make_array([random_vector(part, seed * count + k) for k, part in enumerate(space.subspaces)])
    if ngsolve.is_space(space):
        return ngsolve.random_vector(space, seed)
    if mpi.is_distributed(space):
        return mpi.random_vector(space, seed, random_vector)
    try:
        with new_rng(seed):
            return space.random(distribution='normal')
    except NotImplementedError as error:
        raise NotImplementedError(
            f'{type(space).__name__} cannot make random vectors, which the stability tests '
            'start from. Implement its `random` or its `from_numpy` method.'
        ) from error
