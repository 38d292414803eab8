"""Lyapunov equations projected on growing bases, and their small solutions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.backends.vectors import dot
from pymor_switched.gle.markov import ChainEquation, mixture, solve_chain
from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import EPS
from pymor_switched.linalg.basis import NEGLIGIBLE, Basis
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part
from pymor_switched.linalg.maps import IDENTITY, SMALL, Map

NORM_STEPS = 6
"""The norms of solutions only steer the iteration, so a few steps of the power method will do."""

CLEARLY_INDEFINITE = 1e-3
"""The loose solves of the iteration leave negative eigenvalues of up to this share of a solution's norm."""

LIGHT_DAMPING = 0.1
"""Below this damping ratio, an oscillation has a resonance that its neighbours' vectors do not capture."""

UNDAMPED = 16 * EPS
"""The error of the Ritz values, relative to the largest."""


class Coupling(NamedTuple):
    """The term `N X_origin N^T`."""

    N: Map
    origin: int


@dataclass(frozen=True)
class Block:
    """Equation `j` of a system: `L(X_j) + sum_i rates[i] E X_i E^T + sum N X_origin N^T + B B^T = 0`.

    A single equation is the system with `rates = [0]` and all origins 0.
    """

    side: Side
    B: VectorArray
    couplings: Sequence[Coupling] = ()
    rates: Sequence[float] = (0.0,)


class ProjectedTerm:
    """The `matrix` `(test V)^T op U`, for the bases `V` of an equation and `U` of the unknown that `op` acts on."""

    def __init__(self, op: Map, test: Map, rows: Basis, columns: Basis) -> None:
        self.op = op
        self.columns = columns
        self.matrix = np.zeros((0, 0))
        self._test = test
        self._rows = rows
        same_bases = test.is_identity and rows is columns
        self._symmetric = same_bases and op.matrix is not None and op.is_symmetric(rows.V.space)

    def update(self, tested: VectorArray) -> None:
        """Add the rows and columns of new basis vectors. `tested` is `test` times the new vectors of `V`."""
        V = self._rows.V
        U = self.columns.V
        known_rows, known_columns = self.matrix.shape
        if self._symmetric:
            self.matrix = _bordered(self.matrix, dot(V, self.op(V[known_rows:])))
            return
        new_columns = dot(V[:known_rows], self._test.T(self.op(U[known_columns:])))
        new_rows = dot(U, self.op.T(tested)).T
        self.matrix = np.block([[self.matrix, new_columns], [new_rows]])


class ProjectedEquation:
    """A `Block` in the unknown `X` of `V X V^T`, tested with `test V`. `update` follows the bases as they grow.

    Attributes
    ----------
    is_whole
        Whether the basis is that of the unit vectors, so that the equation is not projected at all.
    E, A, N
        The `ProjectedTerm`s.
    B
        The projected `B`.
    lyapunov
        The decomposed Lyapunov part, with the equation's own rate as its leak.
    """

    def __init__(self, j: int, block: Block, bases: Sequence[Basis]) -> None:
        self.j = j
        self.block = block
        self.basis = bases[j]
        # In the whole space any test gives the same solution, and the identity rounds least.
        self.is_whole = self.basis.is_complete
        self._test = IDENTITY if self.is_whole else block.side.test
        # A shared basis is orthonormal in the product of the first block that uses it. In the elastic energy that
        # holds only to the rounding of `K`, which is coarse.
        is_orthonormal = not self.is_whole and bases.index(self.basis) == j
        in_own_metric = is_orthonormal and block.side.energy is not None and not block.side.is_mechanical
        self._E_is_identity = in_own_metric or (block.side.E.is_identity and self._test.is_identity)
        self.E = ProjectedTerm(block.side.E, self._test, self.basis, self.basis)
        self.A = ProjectedTerm(block.side.A, self._test, self.basis, self.basis)
        self.N = [ProjectedTerm(N, self._test, self.basis, bases[origin]) for N, origin in block.couplings]
        self.B = np.zeros((0, len(block.B)))
        self._gram = np.zeros((0, 0))

    @property
    def order(self) -> int:
        """The number of basis vectors at the last update."""
        return len(self.B)

    @property
    def is_stable(self) -> bool:
        return bool(self.lyapunov.values.real.max() < 0)

    @property
    def is_lightly_damped(self) -> bool:
        values = self.lyapunov.values
        return bool(np.any(-values.real < LIGHT_DAMPING * abs(values.imag)))

    def repair(self, rtol: float) -> bool:
        """Extend the basis by inverse iteration on its undamped Ritz vectors, and say whether it has grown.

        A passive mode's energy does not rule those out: a deflection without its velocity is one, for example.
        """
        side = self.block.side
        if side.energy is None or side.has_telling_residual or self.basis.is_complete:
            return False
        if self.lyapunov.slowest_share > UNDAMPED:
            return False
        # On the imaginary axis, the left eigenvectors of a passive matrix span the same space as the right ones.
        values, vectors = self.lyapunov.left_eigenpairs()
        is_undamped = -values.real <= UNDAMPED * abs(values).max()
        undamped = self.basis.V.lincomb(real_span(values, vectors)[:, is_undamped])
        self.basis.extend(side.inverse(0.0)(side.E(undamped)), rtol=rtol)
        return len(self.basis) > self.order

    def update(self) -> None:
        V = self.basis.V
        new = V[self.order :]
        tested = self._test(new)
        self.B = np.vstack([self.B, dot(tested, self.block.B)])
        if not self.basis.product.is_identity:
            self._gram = _bordered(self._gram, dot(V, new))
        for term in [self.A, *self.N]:
            term.update(tested)
        if self._E_is_identity:
            self.E.matrix = np.eye(len(V))
            E = None
        else:
            self.E.update(tested)
            E = self.E.matrix
        with blas_threads_for(self.order):
            self.lyapunov = DenseLyapunov(self.A.matrix, E, leak=-self.block.rates[self.j])

    def mixed(self, X: Sequence[np.ndarray]) -> np.ndarray:
        """`sum_i rates[i] X_i`."""
        return mixture(self.block.rates, X, X[self.j].shape)

    def residual(self, X: Sequence[np.ndarray]) -> np.ndarray:
        """The small residual at the solutions `X` of all equations."""
        half = self.A.matrix @ X[self.j]
        if any(self.block.rates):
            half = half + self.E.matrix @ self.mixed(X) / 2
        if not self._E_is_identity:
            half = half @ self.E.matrix.T
        coupled = sum(N @ X[origin] @ N.T for N, origin in self.couplings())
        return half + half.T + self.B @ self.B.T + coupled

    def couplings(self) -> list[tuple[np.ndarray, int]]:
        """The projected `N`, each with its origin."""
        return [(term.matrix, origin) for term, (_, origin) in zip(self.N, self.block.couplings, strict=True)]

    def in_chain_form(self, residual: np.ndarray) -> ChainEquation:
        """The equation for the correction, multiplied by the inverse of the projected `E`."""
        inverse = np.linalg.inv(self.E.matrix)
        rates = list(self.block.rates)
        rates[self.j] = 0  # it is the leak of the Lyapunov part
        jumps = [(inverse @ N, origin) for N, origin in self.couplings()]
        return ChainEquation(inverse @ self.A.matrix, self.lyapunov, rates, jumps, inverse @ residual @ inverse.T)

    def norm(self, X: np.ndarray) -> float:
        """About the spectral norm of `V X V^T`, which is the spectral radius of `X V^T V`."""
        gram = np.eye(len(X)) if self.basis.product.is_identity else self._gram
        weighted = gram @ np.ones(len(X))
        size = 1.0
        for _ in range(NORM_STEPS):
            x = X @ weighted / (size or 1)
            weighted = gram @ x
            size = abs(x @ weighted) ** 0.5
        return float(size)

    def factor(self, X: np.ndarray) -> tuple[VectorArray, np.ndarray]:
        """A factor of the positive part of `V X V^T` with orthogonal vectors, and their falling squared norms."""
        V = self.basis.V[: len(X)]
        values, vectors = np.linalg.eigh(X)
        keep = np.flatnonzero(values > NEGLIGIBLE * abs(values).max())[::-1]
        coefficients = vectors[:, keep] * np.sqrt(values[keep])
        if self.basis.product.is_identity:
            return V.lincomb(coefficients), values[keep]
        # V is orthonormal in another product, so rotate the vectors until they are orthogonal in the Euclidean one.
        values, rotation = np.linalg.eigh(coefficients.T @ self._gram[: len(X), : len(X)] @ coefficients)
        return V.lincomb(coefficients @ rotation[:, ::-1]), np.maximum(values[::-1], 0)


@dataclass(frozen=True)
class Iterate:
    """The small solutions `X`, their largest `norm`, and the largest relative `change` by the last correction."""

    X: list[np.ndarray]
    norm: float
    change: float

    def is_indefinite(self, share: float = CLEARLY_INDEFINITE) -> bool:
        """Whether a solution has an eigenvalue below minus this share of its norm."""
        return not all(_is_nearly_semidefinite(X, share) for X in self.X)


def projected_equations(blocks: Sequence[Block], whole: bool = False) -> list[ProjectedEquation]:
    """The equations before their first update, on the `whole` spaces if asked. Blocks on one space share a basis."""
    spaces = [block.side.space for block in blocks]
    owners = [spaces.index(space) for space in spaces]
    bases = {owner: _first_basis(blocks[owner].side, whole) for owner in set(owners)}
    return [ProjectedEquation(j, block, [bases[owner] for owner in owners]) for j, block in enumerate(blocks)]


def corrected(equations: Sequence[ProjectedEquation], start: Sequence[np.ndarray], rtol: float) -> Iterate:
    """Reduce the residual of the small equations by `rtol`, starting from solutions on the same or smaller bases."""
    X = [np.pad(Xj, (0, equation.order - len(Xj))) for equation, Xj in zip(equations, start, strict=True)]
    with blas_threads_for(max(equation.order for equation in equations)):
        corrections = _corrections(equations, X, rtol)
    norms = []
    changes = []
    for j, (equation, correction) in enumerate(zip(equations, corrections, strict=True)):
        X[j] += correction
        norms.append(equation.norm(X[j]))
        changes.append(equation.norm(correction) / (norms[j] or 1))
    return Iterate(X, max(norms), max(changes))


def real_span(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Real eigenvectors: of a conjugate pair, one gives the real and the other the imaginary part."""
    return np.where(values.imag < 0, vectors.imag, vectors.real)


def _corrections(equations: Sequence[ProjectedEquation], X: Sequence[np.ndarray], rtol: float) -> list[np.ndarray]:
    if len(equations) > 1:
        return solve_chain([equation.in_chain_form(equation.residual(X)) for equation in equations], rtol)
    (single,) = equations
    return [single.lyapunov.solve_generalized([term.matrix for term in single.N], single.residual(X), rtol)]


def _first_basis(side: Side, whole: bool) -> Basis:
    """A small problem without a cheap metric is solved in the whole space, where nothing can become unstable."""
    if whole or (side.fits_dense(SMALL) and not side.has_cheap_metric):
        return Basis.of_unit_vectors(side.space)
    return Basis(side.space, side.product)


def _bordered(old: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A symmetric matrix from its leading block and its last columns."""
    border = columns[: len(old)]
    corner = symmetric_part(columns[len(old) :])
    return np.block([[old, border], [border.T, corner]])


def _is_nearly_semidefinite(X: np.ndarray, share: float) -> bool:
    margin = share * np.linalg.norm(X)
    if not np.isfinite(margin):
        return False
    try:
        np.linalg.cholesky(X + (margin or 1) * np.eye(len(X)))
    except np.linalg.LinAlgError:
        return False
    return True
