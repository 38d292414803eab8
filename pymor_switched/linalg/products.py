"""Products of a map with vectors, with a measure of their rounding errors.

The error of a computed `A z` is about `eps |A| |z|`. For a stiff `A` and a smooth `z` that is far more than
`eps |A z|`. See "Allowances for rounding" in docs/solver.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sps
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.linalg.arrays import Matrix
from pymor_switched.linalg.maps import Map, diagonal_of

DIGITS = np.finfo(float).nmant + 1

CACHED_NUMBERS = 20_000
"""Vectors are multiplied in blocks of about this size, whose temporaries stay in the cache."""


class Image(NamedTuple):
    """Computed vectors. Each errs by about `eps` times the sum of its norm and its entry of `cancelled`."""

    vectors: VectorArray
    cancelled: np.ndarray


Product = Callable[[VectorArray], Image]


def plain_product(op: Map) -> Product:
    """The product as the back end computes it. What cancels in it is unknown, and reported as zero."""
    return lambda Z: Image(op(Z), np.zeros(len(Z)))


def accurate_product(op: Map) -> Product:
    """A product in which cancellation does little harm, if the map has a matrix; else the plain one."""
    if op.matrix is None or diagonal_of(op.matrix) is not None:  # in a diagonal product nothing cancels
        return plain_product(op)
    return SplitProduct(op.matrix)


class SplitProduct:
    """`A Z = A_head Z_head + (A_head Z_tail + A_tail Z)`, where the heads have so few bits that their product is exact.

    The bracket is about `2^-bits` times as large as `|A| |Z|`, and so is its rounding error. `A` is square.
    """

    def __init__(self, A: Matrix) -> None:
        if sps.issparse(A):
            rows = sps.csr_matrix(A)
            lengths = np.diff(rows.indptr)
            self._bits = _bits_for_sums_of(lengths.max())
            filled = lengths > 0
            largest = np.repeat(np.maximum.reduceat(abs(rows.data), rows.indptr[:-1][filled]), lengths[filled])
            entries = _head(rows.data, largest, self._bits)
            head = sps.csr_matrix((entries, rows.indices, rows.indptr), rows.shape)
            tail = rows - head
        else:
            self._bits = _bits_for_sums_of(A.shape[1])
            head = _head(A, abs(A).max(axis=1, keepdims=True), self._bits)
            tail = A - head
        self._head = head
        self._tail = tail
        self._head_weights = _column_weights(head)
        self._tail_weights = _column_weights(tail)

    def __call__(self, Z: VectorArray) -> Image:
        entries = Z.to_numpy()
        vectors = np.empty(entries.shape, order='F')
        cancelled = np.empty(len(Z))
        width = max(1, CACHED_NUMBERS // Z.dim)
        for start in range(0, len(Z), width):
            block = slice(start, start + width)
            vectors[:, block], cancelled[block] = self._multiply(entries[:, block])
        return Image(Z.space.make_array(vectors), cancelled)

    def _multiply(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        Z_head = _head(Z, abs(Z).max(axis=0), self._bits)
        Z_tail = Z - Z_head
        bracket = self._head @ Z_tail + self._tail @ Z
        cancelled = np.sqrt(self._head_weights @ Z_tail**2) + np.sqrt(self._tail_weights @ Z**2)
        return self._head @ Z_head + bracket, cancelled


def _column_weights(A: Matrix) -> np.ndarray:
    """The row sums `w` of `|A|^T |A|`. The squared norm of `|A| |z|` is at most `sum w z^2`."""
    moduli = abs(A)
    return moduli.T @ (moduli @ np.ones(A.shape[1]))


def _bits_for_sums_of(terms: int) -> int:
    """The most bits that integers may have if a sum of this many of their products is to be exact."""
    return (DIGITS - int(terms).bit_length()) // 2


def _head(entries: np.ndarray, largest: np.ndarray, bits: int) -> np.ndarray:
    """The nearest multiples of `2^(e - bits)`, where `2^e` is the next power of two above `largest`."""
    exponent = np.frexp(largest)[1]
    # Numbers near this offset are spaced by 2^(e - bits), so adding it does the rounding.
    offset = np.ldexp(0.75, exponent - bits + DIGITS)
    head = entries + offset
    head -= offset
    return head
