"""Small helpers for vector arrays of any back end."""

from collections.abc import Iterable, Iterator

import numpy as np
from pymor.operators.constructions import VectorArrayOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.matrices import dense
from pymor_switched.backends.vectors import dot

EPS = float(np.finfo(float).eps)

BLOCK_WIDTHS = (8, 64)
"""Products with fewer vectors at a time are slow, and more gain nothing."""

BLOCK_ENTRIES = 3_000_000
"""Within those widths, a block holds this many numbers, so that temporary copies stay small."""

RESCALING = 2.0**490
"""The square of a smaller number than the inverse of this is close to underflow."""


def concatenate(arrays: Iterable[VectorArray]) -> VectorArray:
    parts = list(arrays)
    result = parts[0].space.empty(reserve=sum(map(len, parts)))
    for part in parts:
        result.append(part)
    return result


def blocks(U: VectorArray) -> Iterator[slice]:
    """Slices that cut `U` into blocks wide enough for fast products, and narrow enough to save memory."""
    narrowest, widest = BLOCK_WIDTHS
    width = max(narrowest, min(widest, BLOCK_ENTRIES // max(U.dim, 1)))
    return (slice(start, min(start + width, len(U))) for start in range(0, len(U), width))


def safe_norms(U: VectorArray) -> np.ndarray:
    """The vectors' norms, also where their squares underflow."""
    norms = U.norm()
    if norms.min(initial=1) < 1 / RESCALING:
        with np.errstate(over='ignore'):
            return np.where(norms < 1 / RESCALING, (U * RESCALING).norm() / RESCALING, norms)
    return norms


def spectral_norm(U: VectorArray) -> float:
    if not len(U):
        return 0.0
    return float(np.sqrt(max(np.linalg.eigvalsh(dot(U, U))[-1], 0)))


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
        return op.source.from_numpy(dense(op.matrix).T, ensure_copy=True)
    return concatenate([op.apply_adjoint(op.range.from_numpy(np.eye(op.range.dim)))])
