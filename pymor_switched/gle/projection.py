"""Galerkin projection of one or several coupled Lyapunov equations on growing rational Krylov spaces."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.gle.markov import solve_coupled
from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import EPS, concatenate, dot, is_numpy
from pymor_switched.linalg.basis import Basis
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part
from pymor_switched.linalg.maps import IDENTITY, SMALL, Map

SHIFTS_PER_STEP = 8
WORTH_ADDING = 0.03
"""Directions of the residual are added down to this fraction of the strongest."""


def nearest_shifts(values: np.ndarray, allow_complex: bool) -> list[complex]:
    """The mirror images of eigenvalues on a fixed coarse grid, so that few factorisations serve all equations."""
    imag = abs(values.imag)
    oscillating = allow_complex & (imag > 3 * abs(values.real))
    real = 10.0 ** np.round(np.log10(np.where(oscillating, np.maximum(abs(values.real), 1e-6 * imag), abs(values))))
    imag = 2 * real * np.maximum(1, np.round(imag / (2 * real))) * oscillating
    return [complex(a, b) if b else a for a, b in zip(real.tolist(), imag.tolist(), strict=True)]


@dataclass
class Block:
    """One equation `A X E^T + E X A^T + sum N X_source N^T + B B^T = 0`; `couplings` lists `(N, source)`."""

    side: Side
    B: VectorArray
    couplings: Sequence[tuple[Map, int]] = ()
    X: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))


def _bordered(old: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A symmetric matrix from its leading block and its last columns."""
    return np.block([[old, columns[: len(old)]], [columns[: len(old)].T, symmetric_part(columns[len(old) :])]])


def _empty_or_whole(side: Side) -> Basis:
    """With a metric, the basis is orthonormal in it, and the projected `E` is the identity.

    A small problem without a cheap metric is solved in the whole space, where nothing can become unstable.
    """
    if is_numpy(side.space) and side.space.dim <= SMALL and (side.metric is None or side.metric.costly):
        basis = Basis(side.space)
        basis.V = side.space.from_numpy(np.eye(side.space.dim, order='F'))
        return basis
    return Basis(side.space, IDENTITY if side.metric is None else side.test.T @ side.E)


class Projection:
    """The state of the projection method. Blocks on the same space share one orthonormal basis.

    `mixing[j, i]` adds that multiple of `E_j X_i E_j^T` to equation `j`.

    To correct the solution along a Ritz vector with value `lambda`, the residual applied to that vector has to be
    solved with `A + lambda E`. So Ritz vectors are grouped by the nearest shift, the residual is sketched on each
    group, and its dominant directions are solved with the group's shift.
    """

    def __init__(self, blocks: Sequence[Block], mixing: np.ndarray | None = None) -> None:
        self.blocks = blocks
        self.mixing = np.zeros((len(blocks), len(blocks))) if mixing is None else mixing
        spaces = [block.side.space for block in blocks]
        owners = [spaces.index(space) for space in spaces]
        bases = {j: _empty_or_whole(blocks[j].side) for j in set(owners)}
        self.bases = [bases[j] for j in owners]
        self._tests = [IDENTITY if self.is_complete(j) else block.side.test for j, block in enumerate(blocks)]
        self._normalized = [
            not self.is_complete(j) and block.side.metric is not None and j == owners[j]
            for j, block in enumerate(blocks)
        ]
        self._grams = [np.zeros((0, 0)) for _ in blocks]
        self._solvers: list[DenseLyapunov] = []
        self._rng = np.random.default_rng(0)
        self._terms = [[(block.side.E, j), (block.side.A, j), *block.couplings] for j, block in enumerate(blocks)]
        self._projected = [[np.zeros((0, 0)) for _ in terms] for terms in self._terms]
        self._symmetric = [
            [
                self._tests[j].is_identity and source == j and op.matrix is not None and op.is_symmetric(spaces[j])
                for op, source in terms
            ]
            for j, terms in enumerate(self._terms)
        ]
        self._sources = [np.zeros((0, len(block.B))) for block in blocks]
        self._candidates: list[tuple[float, int, complex, VectorArray, np.ndarray]] = []
        self._widths: dict[tuple[int, complex], int] = {}
        self.change = self.indicator = self.norm = 1.0
        for j, block in enumerate(blocks):
            self.add_directions(j, block.B)

    @property
    def dimension(self) -> int:
        return max(map(len, self.bases))

    def is_complete(self, j: int) -> bool:
        return len(self.bases[j]) == self.blocks[j].side.space.dim

    def add_directions(self, j: int, F: VectorArray) -> bool:
        """Add the fastest and the slowest response to `F`. Returns whether the basis grew."""
        side, before = self.blocks[j].side, len(self.bases[j])
        if len(F) and not self.is_complete(j):
            self.bases[j].extend(concatenate([side.velocity(F), side.inverse(0.0)(F)]), rtol=1e-12)
        return len(self.bases[j]) > before

    def solve(self, rtol: float = 1e-4) -> None:
        """Reduce the residual of the projected equations by `rtol`, starting from the last solution."""
        self._project()
        with blas_threads_for(self.dimension):
            for block, basis in zip(self.blocks, self.bases, strict=True):
                block.X = np.pad(block.X, (0, len(basis) - len(block.X)))
            residuals = [self._projected_residual(j) for j in range(len(self.blocks))]
            if len(self.blocks) == 1:
                corrections = [self._solvers[0].solve_generalized(self._projected[0][2:], residuals[0], rtol)]
            else:
                corrections = self._solve_coupled(residuals, rtol)
        for block, correction in zip(self.blocks, corrections, strict=True):
            block.X = block.X + correction
        norms = [self._norm(j, block.X) for j, block in enumerate(self.blocks)]
        self.change = max(self._norm(j, correction) / (norms[j] or 1) for j, correction in enumerate(corrections))
        self.norm = max(norms)

    def _norm(self, j: int, X: np.ndarray) -> float:
        """About the spectral norm of `V X V^T`."""
        G = np.eye(len(X)) if self.bases[j].product.is_identity else self._grams[j]
        x, size = np.ones(len(X)), 1.0
        weighted = G @ x
        for _ in range(6):
            x = X @ weighted / (size or 1)
            weighted = G @ x
            size = abs(x @ weighted) ** 0.5
        return float(size)

    def _project(self) -> None:
        if self._solvers and all(len(P[0]) == len(basis) for P, basis in zip(self._projected, self.bases, strict=True)):
            return
        for j, (block, basis) in enumerate(zip(self.blocks, self.bases, strict=True)):
            V, known, test = basis.V, len(self._projected[j][0]), self._tests[j]
            tested = test(V[known:])
            self._sources[j] = np.vstack([self._sources[j], dot(tested, block.B)])
            if not basis.product.is_identity:
                self._grams[j] = _bordered(self._grams[j], dot(V, V[known:]))
            for index, (op, source) in enumerate(self._terms[j]):
                old, U = self._projected[j][index], self.bases[source].V
                if not index and (self._normalized[j] or (op.is_identity and test.is_identity)):
                    new = np.eye(len(V))
                elif self._symmetric[j][index]:
                    new = _bordered(old, dot(V, op(V[known:])))
                else:
                    new = np.empty((len(V), len(U)))
                    new[:known, : old.shape[1]] = old
                    new[:known, old.shape[1] :] = dot(V[:known], test.T(op(U[old.shape[1] :])))
                    new[known:] = dot(U, op.T(tested)).T
                self._projected[j][index] = new
        with blas_threads_for(self.dimension):
            self._solvers = [
                DenseLyapunov(A, None if self._normalized[j] else E, -self.mixing[j, j])
                for j, (E, A, *_) in enumerate(self._projected)
            ]

    def _mixed(self, j: int) -> np.ndarray:
        return sum(
            (weight * block.X for weight, block in zip(self.mixing[j], self.blocks, strict=True) if weight),
            np.zeros_like(self.blocks[j].X),
        )

    def _projected_residual(self, j: int) -> np.ndarray:
        E, A, *N = self._projected[j]
        block = self.blocks[j]
        half = A @ block.X + E @ self._mixed(j) / 2 if self.mixing.any() else A @ block.X
        half = half if self._normalized[j] else half @ E.T
        return (
            half
            + half.T
            + self._sources[j] @ self._sources[j].T
            + sum(M @ self.blocks[source].X @ M.T for M, (_, source) in zip(N, block.couplings, strict=True))
        )

    def _solve_coupled(self, residuals: list[np.ndarray], rtol: float) -> list[np.ndarray]:
        inverses = [np.linalg.inv(projected[0]) for projected in self._projected]
        states, couplings = [], []
        for inverse, (_, A, *N), block in zip(inverses, self._projected, self.blocks, strict=True):
            states.append(inverse @ A)
            couplings.append([(inverse @ M, source) for M, (_, source) in zip(N, block.couplings, strict=True)])
        residuals = [inverse @ R @ inverse.T for inverse, R in zip(inverses, residuals, strict=True)]
        others = self.mixing - np.diag(self.mixing.diagonal())
        return solve_coupled(self._solvers, states, others, couplings, residuals, rtol)

    def survey(self) -> None:
        """Sketch the residuals. Sets `indicator` to their size relative to the constant terms."""
        self._candidates, reference = [], 0.0
        for j, block in enumerate(self.blocks):
            with blas_threads_for(self.dimension):
                values, vectors = self._solvers[j].left_eigenpairs()
            sizes = np.maximum(abs(values), EPS * abs(values).max())
            vectors = vectors / np.sqrt(sizes)
            if len(block.B):
                reference = max(reference, np.linalg.norm(self._sources[j].T @ vectors) * block.B.norm().max())
            if self.is_complete(j):
                continue
            groups: dict[complex, list[np.ndarray]] = {}
            shifts = nearest_shifts(np.where(abs(values) < sizes, sizes, values), block.side.pencil.direct)
            for shift, y in zip(shifts, np.where(values.imag < 0, vectors.imag, vectors.real).T, strict=True):
                groups.setdefault(shift, []).append(y)
            default = min(len(block.B), 24) + 2
            sketches = [
                self._sketch(np.array(group).T, self._widths.get((j, shift), default))
                for shift, group in groups.items()
            ]
            F = self._residual_times(j, np.hstack(sketches))
            ends = np.cumsum([sketch.shape[1] for sketch in sketches])
            for shift, start, end in zip(groups, [0, *ends], ends, strict=False):
                part = F[int(start) : int(end)]
                squares, directions = np.linalg.eigh(dot(part, part))
                strength = np.sqrt(np.maximum(squares, 0))
                self._candidates.append((strength[-1], j, shift, part, np.vstack([strength, directions])))
        self._candidates.sort(key=lambda candidate: -candidate[0])
        self.indicator = float(self._candidates[0][0] / reference) if self._candidates and reference else 0.0

    def _sketch(self, Y: np.ndarray, width: int) -> np.ndarray:
        return Y if Y.shape[1] <= width else Y @ self._rng.standard_normal((Y.shape[1], width)) / np.sqrt(width)

    def _residual_times(self, j: int, Y: np.ndarray) -> VectorArray:
        """The residual of equation `j` times the test vectors with the coefficients `Y`."""
        block, V = self.blocks[j], self.bases[j].V
        E, A, *N = self._projected[j]
        EY = E.T @ Y
        coefficients = [block.X @ (A.T @ Y) + self._mixed(j) @ EY, block.X @ EY]
        coefficients += [self.blocks[source].X @ (M.T @ Y) for M, (_, source) in zip(N, block.couplings, strict=True)]
        F, width = block.B.lincomb(self._sources[j].T @ Y), Y.shape[1]
        # a few thin products are limited by reading the basis, so they are done in one pass
        together = width <= 16 and all(self.bases[source].V is V for _, source in self._terms[j])
        joint = V.lincomb(np.hstack(coefficients)) if together else V
        for k, (op, source) in enumerate(self._terms[j]):
            F += op(joint[k * width : (k + 1) * width] if together else self.bases[source].V.lincomb(coefficients[k]))
        return F

    def expand(self, reduction: float = 0.0) -> bool:
        """Extend the bases by the directions of the last survey. Returns whether they grew.

        `reduction` is the factor by which the residual still has to fall; weaker directions are left out.
        """
        before = sum(map(len, self.bases))
        new: dict[int, list[VectorArray]] = {}
        for _, j, shift, F, decomposition in self._candidates[: SHIFTS_PER_STEP * len(self.blocks)]:
            strength, directions = decomposition[0], decomposition[1:]
            keep = strength > np.clip(reduction, WORTH_ADDING, 0.3) * self._candidates[0][0]
            self._widths[j, shift] = 3 * int(keep.sum()) // 2 + 4
            if keep.any():
                W = F.lincomb(directions[:, keep] / strength[keep] + (0j if shift.imag else 0))
                W = self.blocks[j].side.inverse(shift)(W)
                new.setdefault(j, []).extend([W.real, W.imag] if shift.imag else [W])
        shift, self._candidates = self._candidates[0][2] if new else 0j, []
        for j, parts in new.items():
            block = self.blocks[j]
            if len(self.blocks) == 1 and sum(map(len, parts)) * len(block.couplings) <= 3 and not shift.imag:
                # So few directions would need many steps. Add the response to their images under N as well.
                parts += [block.side.inverse(shift)(op(W)) for W in parts for op, _ in block.couplings]
            self.bases[j].extend(concatenate(parts), rtol=1e-10)
        return sum(map(len, self.bases)) > before

    def factor(self, j: int = 0) -> tuple[VectorArray, np.ndarray]:
        """A factor of solution `j` with orthogonal vectors, and their squared norms."""
        values, vectors = np.linalg.eigh(self.blocks[j].X)
        keep = np.flatnonzero(values > EPS / 16 * abs(values).max())[::-1]
        coefficients = vectors[:, keep] * np.sqrt(values[keep])
        if not self.bases[j].product.is_identity:
            values, vectors = np.linalg.eigh(coefficients.T @ self._grams[j] @ coefficients)
            return self.bases[j].V.lincomb(coefficients @ vectors[:, ::-1]), np.maximum(values[::-1], 0)
        return self.bases[j].V.lincomb(coefficients), values[keep]

    def leading_vectors(self, j: int, count: int = 4) -> VectorArray:
        """Random combinations of the basis, weighted by solution `j`."""
        X = self.blocks[j].X
        return self.bases[j].V[: len(X)].lincomb(X @ self._rng.standard_normal((len(X), count)))

    def is_indefinite(self) -> bool:
        """Whether a projected solution is clearly not semidefinite, as happens when the `N` terms are too strong."""
        for block in self.blocks:
            try:
                margin = 1e-3 * np.linalg.norm(block.X)
                if not np.isfinite(margin):
                    return True
                np.linalg.cholesky(block.X + (margin or 1) * np.eye(len(block.X)))
            except np.linalg.LinAlgError:
                return True
        return False

    def is_stable(self) -> bool:
        return all(solver.values.real.max() < 0 for solver in self._solvers)
