"""Orthonormal bases that grow by blocks."""

import numpy as np
from pymor.vectorarrays.interface import VectorArray, VectorSpace

from pymor_switched.backends.vectors import dot
from pymor_switched.linalg.arrays import EPS, blocks
from pymor_switched.linalg.maps import IDENTITY, Map

GRAM_RANGE = 1e10
"""Eigenvalues of a Gram matrix are used down to the largest over this. They then have six correct digits."""

MAX_PASSES = 5
"""A pass resolves five digits of a block, so this many cover double precision with room to spare."""

LOST = 1e-4
"""A unit vector whose squared norm falls below this in a second orthogonalisation was rounding noise."""

GRAM_EXCESS = 16 * EPS
"""The error of a computed Gram matrix, relative to its norm. See "Allowances for rounding" in docs/solver.md."""

NEGLIGIBLE = EPS / 16
"""Eigenvalues below this share of the largest do not change a stored matrix."""


class Basis:
    """An orthonormal basis `V` in the inner product `product`.

    Blocks are orthogonalised through their Gram matrices, five digits at a time, so that rank-deficient
    blocks are safe and all work on long vectors is in matrix products.
    """

    def __init__(self, space: VectorSpace, product: Map = IDENTITY, reserve: int = 64) -> None:
        self.product = product
        self._dim = space.dim
        self._capacity = min(reserve, self._dim)
        self.V = space.empty(reserve=self._capacity)

    @classmethod
    def of_unit_vectors(cls, space: VectorSpace) -> 'Basis':
        """The whole of a small NumPy space."""
        basis = cls(space, reserve=space.dim)
        basis.V.append(space.from_numpy(np.eye(space.dim, order='F')))
        return basis

    def __len__(self) -> int:
        return len(self.V)

    @property
    def is_complete(self) -> bool:
        return len(self) == self._dim

    def extend(self, W: VectorArray, rtol: float = 8 * EPS, atol: np.ndarray | None = None) -> np.ndarray:
        """Add the directions of `W` and return `C` with `W = V C`.

        Of each vector, a part below `rtol` times its norm or below its entry of `atol` may be left out.
        """
        if atol is None:
            atol = np.zeros(len(W))
        return self.join([self._extend_block(W[block], rtol, atol[block]) for block in blocks(W)])

    def pad(self, C: np.ndarray) -> np.ndarray:
        """Coefficients from before an extension, in the present basis."""
        return np.vstack([C, np.zeros((len(self) - len(C), C.shape[1]))])

    def join(self, parts: list[np.ndarray]) -> np.ndarray:
        """The coefficients from several extensions side by side, in the present basis."""
        return np.hstack([np.zeros((len(self), 0)), *map(self.pad, parts)])

    def _extend_block(self, W: VectorArray, rtol: float, atol: np.ndarray) -> np.ndarray:
        weighted = self.product(W)
        norms = np.sqrt(np.maximum(W.pairwise_inner(weighted), 0))
        # Each vector is measured in units of what may be left out of it, so eigenvalues below 1 do not count.
        unit = np.maximum(rtol * norms, atol)
        unit[unit == 0] = 1
        coefficients = [dot(self.V, weighted)]
        W = W - self.V.lincomb(coefficients[0])
        for _ in range(MAX_PASSES):
            values, vectors = np.linalg.eigh(dot(W, self.product(W)) / unit[:, None] / unit)  # unit**2 may underflow
            resolved = values > max(1, values[-1] / GRAM_RANGE)
            room = self._dim - len(self)
            keep = np.flatnonzero(resolved)[::-1][:room]
            if not len(keep):
                break
            new = self._reorthogonalize(W.lincomb(vectors[:, keep] / np.sqrt(values[keep]) / unit[:, None]))
            self._append(new)
            coefficients.append(dot(new, self.product(W)))
            if not len(new) or values[-1] < GRAM_RANGE:
                break
            W -= new.lincomb(coefficients[-1])
        return np.vstack(coefficients)

    def _reorthogonalize(self, W: VectorArray) -> VectorArray:
        """Orthonormalise nearly orthonormal vectors against the basis; drop those that lie in it."""
        for _ in range(2):
            W -= self.V.lincomb(dot(self.V, self.product(W)))
            values, vectors = np.linalg.eigh(dot(W, self.product(W)))
            keep = values > LOST
            W = W.lincomb(vectors[:, keep] / np.sqrt(values[keep]))
            # Orthogonality is lost by cancellation only, and there was little if half of each square is left.
            if values[0] > 0.5 or not len(W):
                break
        return W

    def _append(self, W: VectorArray) -> None:
        # pyMOR copies the whole array on each append beyond its reserve, so the reserve is doubled.
        if len(self) + len(W) > self._capacity:
            self._capacity = min(2 * (len(self) + len(W)), self._dim)
            grown = W.space.empty(reserve=self._capacity)
            grown.append(self.V)
            self.V = grown
        self.V.append(W)


def compress(Z: VectorArray, threshold: float = 0.0) -> tuple[VectorArray, np.ndarray]:
    """A factor of `Z Z^T` with orthogonal vectors, and their squared norms, without those up to `threshold`."""
    basis = Basis(Z.space, reserve=len(Z))
    vectors, roots, _ = np.linalg.svd(basis.extend(Z), full_matrices=False)
    values = roots**2
    keep = values > max(threshold, NEGLIGIBLE * values.max(initial=0))
    return basis.V.lincomb(vectors[:, keep] * roots[keep]), values[keep]


def gram_matrix(U: VectorArray, weight: Map) -> np.ndarray:
    """`U^T weight U` for a symmetric weight, without a second array of the size of `U`."""
    G = np.zeros((len(U), len(U)))
    for block in blocks(U):
        G[: block.stop, block] = dot(U[: block.stop], weight(U[block]))
    return np.triu(G) + np.triu(G, 1).T


def gram_factor(U: VectorArray, weight: Map) -> np.ndarray:
    """An invertible `L` with orthogonal rows and `L^T L >= U^T weight U`, for orthonormal `U`."""
    values, vectors = np.linalg.eigh(gram_matrix(U, weight))
    excess = GRAM_EXCESS * values.max(initial=0)
    return np.sqrt(np.maximum(values, 0) + excess)[:, None] * vectors.T


def norm_factor(W: VectorArray, weight: Map, sizes: np.ndarray | None = None) -> np.ndarray:
    """`F` with `|W z|_weight <= |F z|`, which unlike a Gram matrix stays sharp where `W z` nearly cancels.

    If `W` is a difference of vectors with the norms `sizes`, what lies below their rounding is left out.
    """
    if sizes is None:
        sizes = np.zeros(len(W))
    basis = Basis(W.space, reserve=len(W))
    C = basis.extend(W, atol=2 * EPS * sizes)
    return gram_factor(basis.V, weight) @ C
