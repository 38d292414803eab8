"""The residual of a low-rank solution, in low-rank form.

The symbols and the allowances are those of "Allowances for rounding" in docs/solver.md.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.vectors import dot
from pymor_switched.gle.problem import Problem
from pymor_switched.linalg.arrays import EPS, blocks, concatenate
from pymor_switched.linalg.basis import GRAM_EXCESS, Basis, gram_factor
from pymor_switched.linalg.maps import Map, symmetric_map
from pymor_switched.linalg.products import Product, accurate_product
from pymor_switched.linalg.spectra import growth_per_step

VECTOR_ERROR = 2 * EPS
"""The model of rounding: each vector `u` of the residual is represented to within this times its size `nu`."""

POWER_STEPS = 5
"""These find the norm of a low-rank matrix to within a small factor."""


class RelativeBounds(NamedTuple):
    """`-lower S <= R <= upper S`. Both include `phi`, the allowance for rounding."""

    lower: float
    upper: float
    phi: float


class Residual:
    """`R = G(Z Z^T) + B B^T = U M U^T`, with orthonormal `U`.

    `R` is a sum of terms `u v^T`, where `u` is a vector of `E Z`, `A Z`, `N Z` or `B`. Its partner `v` is the same
    vector of `A Z`, `E Z`, `N Z` or `B`. Where no bound rests on the result, `product` may be `plain_product`.

    Attributes
    ----------
    rounding
        `eta`, the allowance for the error of `M` in the spectral norm.
    """

    def __init__(self, problem: Problem, Z: VectorArray, product: Callable[[Map], Product] = accurate_product) -> None:
        B = problem.B
        maps = [problem.side.E, problem.side.A, *problem.N]
        self._partner = [1, 0, *range(2, len(maps))]
        # One row for each map, and one column for each vector of Z.
        u_norms = np.array([_image_norms(op, Z) for op in maps])
        self._v_norms = u_norms[self._partner]
        source_size = B.norm2().sum()

        # A vector enters R times its partner, so those with weak partners need few digits. That keeps U short.
        size = (u_norms * self._v_norms).sum() + source_size
        error_per_term = EPS * size / np.sqrt(max(u_norms.size, 1))
        atol = _quotient(error_per_term, self._v_norms)

        basis = Basis(B.space, reserve=len(B) + 2 * len(Z))
        source = basis.extend(B, rtol=VECTOR_ERROR)
        self._nu = u_norms.copy()
        parts: list[list[np.ndarray]] = [[] for _ in maps]
        for k, multiply in enumerate(map(product, maps)):
            for block in blocks(Z):
                image = multiply(Z[block])
                parts[k].append(basis.extend(image.vectors, rtol=VECTOR_ERROR, atol=atol[k, block]))
                self._nu[k, block] += image.cancelled

        self.U = basis.V
        self._source = basis.pad(source)
        self._images = [basis.join(part) for part in parts]
        self.M = self.core(len(Z))
        self._sigma = float((self._nu * self._v_norms).sum() + source_size)
        self.rounding = 2 * VECTOR_ERROR * self._sigma

    def core(self, rank: int) -> np.ndarray:
        """`M` for the first `rank` vectors of `Z`."""
        EZ, AZ, *NZ = (image[:, :rank] for image in self._images)
        half = AZ @ EZ.T
        return half + half.T + sum(C @ C.T for C in [self._source, *NZ])

    @cached_property
    def _eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.M)

    @property
    def eigenvalues(self) -> np.ndarray:
        return self._eigenpairs[0]

    @property
    def norm(self) -> float:
        return float(abs(self.eigenvalues).max(initial=0))

    def part(self, values: np.ndarray, threshold: float) -> VectorArray:
        """A factor of the matrix with `values` in place of `eigenvalues`, without those up to `threshold`."""
        keep = np.flatnonzero(values > threshold)
        vectors = self._eigenpairs[1]
        return self.U.lincomb(vectors[:, keep] * np.sqrt(values[keep]))

    def relative_to(self, S_inverse: Map) -> RelativeBounds:
        """The extreme eigenvalues of `(R, S)`, which are those of `L M L^T` for `L^T L = U^T S^-1 U`."""
        L = gram_factor(self.U, S_inverse)
        values = np.linalg.eigvalsh(L @ self.M @ L.T)
        m_any, m_own = self._magnifications(L)
        phi = float(self.rounding * np.sqrt(m_any * m_own))
        return RelativeBounds(phi - float(values.min(initial=0)), phi + float(values.max(initial=0)), phi)

    def envelope(self, S_inverse: Map) -> VectorArray:
        """`F` with `-F F^T <= R <= F F^T`, from the absolute value of `R` relative to `S`."""
        L = gram_factor(self.U, S_inverse)
        modulus = np.linalg.solve(L, _root_of_modulus(L @ self.M @ L.T))
        m_any, m_own = self._magnifications(L)
        tau = np.sqrt(m_any / m_own)  # any tau > 0 is valid; this one adds the least, relative to S
        allowance = self.rounding / 2 * (np.eye(len(L)) / tau + tau * self._W)
        return self.U.lincomb(_root_of_modulus(modulus @ modulus.T + allowance))

    @cached_property
    def _W(self) -> np.ndarray:
        """`sum (nu / |v|) v v^T / sigma`, of trace 1. It says where the partners lie that multiply the errors."""
        W = self._source @ self._source.T
        for partner, weights in zip(self._partner, _quotient(self._nu, self._v_norms), strict=True):
            v = self._images[partner]
            W += (v * weights) @ v.T
        return W / (self._sigma or 1)

    def _magnifications(self, L: np.ndarray) -> tuple[float, float]:
        """How much `L^T L` magnifies any direction, `|L|^2`, and the partners on average, `trace(L W L^T)`."""
        m_any = (L**2).sum(axis=1).max(initial=0)  # the rows of L are orthogonal
        m_own = ((L @ self._W) * L).sum()
        return m_any, m_own


def _image_norms(op: Map, Z: VectorArray) -> np.ndarray:
    """The norms of `op Z`, without an array of the size of `Z`."""
    norms = np.zeros(len(Z))
    for block in blocks(Z):
        norms[block] = op(Z[block]).norm()
    return norms


def _quotient(numerator: np.ndarray | float, norms: np.ndarray) -> np.ndarray:
    """Zero where the norm is."""
    return numerator / np.where(norms > 0, norms, np.inf)


def _root_of_modulus(M: np.ndarray) -> np.ndarray:
    """`C` with `C C^T >= |M|` for a symmetric `M`. The excess covers the rounding of the eigenvalues."""
    values, vectors = np.linalg.eigh(M)
    return vectors * np.sqrt(abs(values) + GRAM_EXCESS * abs(values).max())


def estimate_residual_norm(problem: Problem, Z: VectorArray) -> float:
    """The residual's spectral norm by the power method, at a small part of the cost of a `Residual`."""
    return growth_per_step(residual_map(problem, Z), problem.B.space, POWER_STEPS)


def residual_map(problem: Problem, Z: VectorArray) -> Map:
    """The residual as a map of single vectors."""
    B = problem.B
    lefts = [problem.side.A, problem.side.E, *problem.N]
    rights = [problem.side.E, problem.side.A, *problem.N]

    def residual_times(x: VectorArray) -> VectorArray:
        middles = Z.lincomb(dot(Z, concatenate(op.T(x) for op in rights)))
        return sum((op(middles[k]) for k, op in enumerate(lefts)), B.lincomb(dot(B, x)))

    return symmetric_map(residual_times)
