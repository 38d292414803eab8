"""Orthonormal bases that grow by blocks."""

import numpy as np
from pymor.vectorarrays.interface import VectorArray, VectorSpace

from pymor_switched.linalg.arrays import EPS, blocks, dot
from pymor_switched.linalg.maps import IDENTITY, Map


class Basis:
    """An orthonormal basis `V` in the inner product `product`.

    Blocks are orthogonalised through their Gram matrices, five digits at a time, so that rank-deficient
    blocks are safe and all work on long vectors is in matrix products.
    """

    def __init__(self, space: VectorSpace, product: Map = IDENTITY, reserve: int = 64) -> None:
        self.product, self._dim = product, space.dim
        self._capacity = min(reserve, self._dim)
        self.V = space.empty(reserve=self._capacity)

    def __len__(self) -> int:
        return len(self.V)

    def extend(self, W: VectorArray, rtol: float = 8 * EPS, atol: np.ndarray | None = None) -> np.ndarray:
        """Add the directions of `W` and return `C` with `W = V C`.

        Of each vector, a part below `rtol` times its norm or below its entry of `atol` may be left out.
        """
        floor = np.zeros(len(W)) if atol is None else atol
        parts = [self._extend_block(W[block], rtol, floor[block]) for block in blocks(W)]
        return np.hstack([np.zeros((len(self), 0)), *map(self.pad, parts)])

    def pad(self, C: np.ndarray) -> np.ndarray:
        """Coefficients from before an extension, in the present basis."""
        return np.vstack([C, np.zeros((len(self) - len(C), C.shape[1]))])

    def _extend_block(self, W: VectorArray, rtol: float, atol: np.ndarray) -> np.ndarray:
        weighted = self.product(W)
        norms = np.sqrt(np.maximum(W.pairwise_inner(weighted), 0))
        unit = np.maximum(rtol * norms, atol)
        unit[unit == 0] = 1
        coefficients = [dot(self.V, weighted)]
        W = W - self.V.lincomb(coefficients[0])
        for _ in range(5):
            values, vectors = np.linalg.eigh(dot(W, self.product(W)) / np.outer(unit, unit))
            keep = np.flatnonzero(values > max(1, 1e-10 * values[-1]))[::-1][: self._dim - len(self)]
            if not len(keep):
                break
            new = self._polish(W.lincomb(vectors[:, keep] / np.sqrt(values[keep]) / unit[:, None]))
            self._append(new)
            coefficients.append(dot(new, self.product(W)))
            if not len(new) or values[-1] < 1e10:
                break
            W -= new.lincomb(coefficients[-1])
        return np.vstack(coefficients)

    def _polish(self, W: VectorArray) -> VectorArray:
        """Orthonormalise nearly orthonormal vectors against the basis; drop those that lie in it."""
        for _ in range(2):
            W -= self.V.lincomb(dot(self.V, self.product(W)))
            values, vectors = np.linalg.eigh(dot(W, self.product(W)))
            keep = values > 1e-4
            W = W.lincomb(vectors[:, keep] / np.sqrt(values[keep]))
            if values[0] > 0.5 or not len(W):
                break
        return W

    def _append(self, W: VectorArray) -> None:
        if len(self) + len(W) > self._capacity:
            self._capacity = min(2 * (len(self) + len(W)), self._dim)
            grown = W.space.empty(reserve=self._capacity)
            grown.append(self.V)
            self.V = grown
        self.V.append(W)


def gram_matrix(U: VectorArray, weight: Map) -> np.ndarray:
    """`U^T weight U` for a symmetric weight, without a second array of the size of `U`."""
    G = np.zeros((len(U), len(U)))
    for block in blocks(U):
        G[: block.stop, block] = dot(U[: block.stop], weight(U[block]))
    return np.triu(G) + np.triu(G, 1).T


def gram_factor(U: VectorArray, weight: Map) -> np.ndarray:
    """`L` with `L^T L >= U^T weight U`, for orthonormal `U`. The excess covers the Gram matrix's rounding."""
    G = gram_matrix(U, weight)
    values, vectors = np.linalg.eigh(G)
    return np.sqrt(np.maximum(values, 0) + 16 * EPS * values.max(initial=0))[:, None] * vectors.T


def norm_factor(W: VectorArray, weight: Map, sizes: np.ndarray | None = None) -> np.ndarray:
    """`F` with `|W z|_weight <= |F z|`, which unlike a Gram matrix stays sharp where `W z` nearly cancels.

    If `W` is a difference of vectors with the norms `sizes`, what lies below their rounding is left out.
    """
    basis = Basis(W.space, reserve=len(W))
    C = basis.extend(W, atol=None if sizes is None else 2 * EPS * sizes)
    return gram_factor(basis.V, weight) @ C
