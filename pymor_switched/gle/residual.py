"""The residual of a low-rank solution of a Lyapunov-type equation, in low-rank form."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import EPS, blocks, concatenate, dot
from pymor_switched.linalg.basis import Basis, gram_factor
from pymor_switched.linalg.maps import Map
from pymor_switched.linalg.spectra import growth_per_step


class Residual:
    """`A X E^T + E X A^T + sum N X N^T + B B^T = U M U^T` at `X = Z Z^T`, with orthonormal `U`.

    Attributes
    ----------
    rounding
        The size of the error in `M` that its computation may have made.
    """

    def __init__(self, side: Side, N: Sequence[Map], B: VectorArray, Z: VectorArray) -> None:
        maps = [side.E, side.A, *N]
        norms = np.array([np.concatenate([np.zeros(0), *(op(Z[block]).norm() for block in blocks(Z))]) for op in maps])
        partners = norms[[1, 0, *range(2, len(maps))]]
        size = (norms * partners).sum() + B.norm2().sum()
        self.rounding = 4 * EPS * float(size)
        # A vector enters the residual times its partner, so the weak ones need few digits. That keeps U short.
        atol = EPS * size / np.sqrt(max(norms.size, 1)) / np.where(partners > 0, partners, np.inf)
        basis = Basis(B.space, reserve=len(B) + 2 * len(Z))
        source = basis.extend(B)
        parts = [
            [basis.extend(op(Z[block]), atol=tolerances[block]) for block in blocks(Z)]
            for op, tolerances in zip(maps, atol, strict=True)
        ]
        self.U = basis.V
        self._source = basis.pad(source)
        self._images = [np.hstack([np.zeros((len(basis), 0)), *map(basis.pad, part)]) for part in parts]
        self.M = self.core(len(Z))
        # Each error is a product of rounding, in any direction, with one of the terms' own vectors. These shares say
        # along which vectors of U the latter lie.
        ratios = partners / np.where(norms > 0, norms, np.inf)
        shares = (self._source**2).sum(axis=1) + sum(
            C**2 @ ratio for C, ratio in zip(self._images, ratios, strict=True)
        )
        self._shares = shares / (shares.sum() or 1)

    def core(self, rank: int) -> np.ndarray:
        """`M` for the first `rank` vectors of `Z`."""
        E, A, *N = (image[:, :rank] for image in self._images)
        AE = A @ E.T
        return AE + AE.T + sum(C @ C.T for C in [self._source, *N])

    @cached_property
    def eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.M)

    @property
    def norm(self) -> float:
        return float(abs(self.eigenpairs[0]).max(initial=0))

    @property
    def largest(self) -> float:
        """The largest eigenvalue, or 0 if there is no positive one."""
        return float(self.eigenpairs[0].max(initial=0))

    def part(self, values: np.ndarray, threshold: float) -> VectorArray:
        """A factor of the matrix with these eigenvalues in place of the residual's, without those below `threshold`."""
        keep = np.flatnonzero(values > threshold)
        return self.U.lincomb(self.eigenpairs[1][:, keep] * np.sqrt(values[keep]))

    def relative_to(self, S_inverse: Map) -> tuple[float, float, float]:
        """Bounds `-lower S <= residual <= upper S`, and the allowance for rounding that both include."""
        L = gram_factor(self.U, S_inverse)
        values = np.linalg.eigvalsh(L @ self.M @ L.T)
        floor = self.rounding * np.sqrt(np.prod(self._magnifications(L)))
        return float(floor - values.min(initial=0)), float(floor + values.max(initial=0)), float(floor)

    def _magnifications(self, L: np.ndarray) -> tuple[float, float]:
        """How much the weight `L^T L` magnifies any direction, and those of the terms' own vectors."""
        return (L**2).sum(axis=1).max(initial=0), (L**2).sum(axis=0) @ self._shares

    def envelope(self, weight: Map) -> VectorArray:
        """`F` with `-F F^T <= residual <= F F^T`, from the absolute value in the inner product `weight`."""
        L = gram_factor(self.U, weight)
        values, vectors = np.linalg.eigh(L @ self.M @ L.T)
        half = np.linalg.solve(L, vectors * np.sqrt(abs(values) + 16 * EPS * abs(values).max()))
        split = np.sqrt(np.divide(*self._magnifications(L)))
        values, vectors = np.linalg.eigh(
            half @ half.T + np.diag(self.rounding / 2 * (1 / split + split * self._shares))
        )
        return self.U.lincomb(vectors * np.sqrt(abs(values) + 16 * EPS * values[-1]))


def estimate_residual_norm(side: Side, N: Sequence[Map], B: VectorArray, Z: VectorArray) -> float:
    """The residual's spectral norm by the power method, at a small part of the cost of a `Residual`."""
    lefts, rights = [side.A, side.E, *N], [side.E, side.A, *N]

    def residual_times(x: VectorArray) -> VectorArray:
        inner = Z.lincomb(dot(Z, concatenate(op.backward(x) for op in rights)))
        return sum((op(inner[k]) for k, op in enumerate(lefts)), B.lincomb(dot(B, x)))

    return growth_per_step(residual_times, B.space, steps=5)
