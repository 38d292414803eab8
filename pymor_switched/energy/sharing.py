"""Verify the dissipation of many modes by one factorisation. See "Many modes" in docs/pointwise-bound.md.

The reference is the mode with the least dissipation. Each other mode is compared with it where the two differ.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sps
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends import factorizations
from pymor_switched.backends.effort import MANY_MODES
from pymor_switched.backends.matrices import diagonal_of, unit_vectors, without_zeros
from pymor_switched.energy.metric import UPDATE_MARGIN, Family, Metric, Product, dissipation_of, verify
from pymor_switched.linalg.arrays import EPS, blocks
from pymor_switched.linalg.factorize import CLEARLY_POSITIVE
from pymor_switched.linalg.maps import Map, symmetric_map
from pymor_switched.linalg.pencil import Pencil

MOST_ROWS = 1000
LARGEST_SHARE_OF_ROWS = 1 / 3
"""Modes that differ in so few rows are a family. Each row costs a solve, and each mode a dense matrix of that order."""

ASSEMBLY_NOISE = 4 * EPS
"""The difference of two modes is semidefinite only up to this share of their entries."""


def can_share(pencils: Sequence[Pencil], test: Map) -> bool:
    """Whether sharing is possible, and pays."""
    first = pencils[0]
    if not all(pencil.direct and pencil.matrices is not None and pencil.mass is first.mass for pencil in pencils):
        return False
    is_row_scaling = test.is_identity or (test.matrix is not None and diagonal_of(test.matrix) is not None)
    is_sparse = all(sps.issparse(pencil.require_matrices()[0]) for pencil in pencils)
    return is_row_scaling and is_sparse and (len(pencils) >= MANY_MODES or (len(pencils) > 1 and first.is_costly))


def shared_metrics(pencils: Sequence[Pencil], product: Product, test: Map) -> list[Metric] | None:
    """A metric for each mode, if all are dissipative. A mode that cannot share is verified on its own."""
    A = [pencil.require_matrices()[0] for pencil in pencils]
    weights = np.ones(A[0].shape[0]) if test.matrix is None else test.matrix.diagonal()
    least = int(np.argmax([weights @ matrix.diagonal() for matrix in A]))
    reference = verify(pencils[least], product, test)
    if reference is None:
        return None
    differences = [without_zeros(matrix - A[least]) for matrix in A]
    rows = np.unique(np.concatenate([_support(difference) for difference in differences]))
    if len(pencils) >= MANY_MODES and len(rows) <= min(MOST_ROWS, LARGEST_SHARE_OF_ROWS * len(weights)):
        family = Family(reference, rows, weights[rows], [difference[rows][:, rows] for difference in differences])
        found = _by_update(family, pencils)
        if not all(found):
            found = [metric and replace(metric, family=None) for metric in found]
    else:
        uncertainty = dissipation_of(A[least], test)[1]
        pairs = zip(pencils, differences, strict=True)
        found = [
            _by_comparison(reference, pencil, sps.diags(weights) @ change, uncertainty) for pencil, change in pairs
        ]
    metrics = []
    for pencil, metric in zip(pencils, found, strict=True):
        if (metric := metric or verify(pencil, product, test)) is None:
            return None
        metrics.append(metric)
    return metrics


def _support(matrix: sps.csr_matrix) -> np.ndarray:
    return np.union1d(np.flatnonzero(np.diff(matrix.indptr)), matrix.indices)


def _by_comparison(reference: Metric, pencil: Pencil, change: sps.csr_matrix, uncertainty: np.ndarray) -> Metric | None:
    """If `S` exceeds that of the reference, the reference's inverse bounds its inverse."""
    rows = _support(change)
    if not len(rows):
        return replace(reference, pencil=pencil, reference=reference)
    excess = -(change + change.T)[rows][:, rows] + sps.diags(ASSEMBLY_NOISE * uncertainty[rows])
    if factorizations.definite_solve(sps.csc_matrix(excess)) is None:
        return None
    # The reference's S exceeds CLEARLY_POSITIVE times the uncertainty, so the noise takes only this much of it.
    share = 1 - ASSEMBLY_NOISE / CLEARLY_POSITIVE
    S_inverse = reference.S_inverse.scaled(1 / share)
    return replace(reference, pencil=pencil, S_inverse=S_inverse, reference=reference, share=share)


def _by_update(family: Family, pencils: Sequence[Pencil]) -> list[Metric | None]:
    """With `Z^T Z` the reference's `S^-1` in the rows of the change `D`, `S` is definite if `I + Z D Z^T` is."""
    reference = family.reference
    compliance = _inverse_in_rows(reference, family.rows)
    metrics: list[Metric | None] = []
    for j, pencil in enumerate(pencils):
        D = family.change_of_dissipation(j)
        own = _support(D)
        update = _Update(reference.S_inverse, family.rows[own], D[own][:, own], compliance, own)
        eigenvalues = update.eigenvalues()
        is_safe = eigenvalues.min() > UPDATE_MARGIN and eigenvalues.max() < 1 / UPDATE_MARGIN
        member = replace(reference, pencil=pencil, S_inverse=symmetric_map(update.solve), reference=reference)
        metrics.append(replace(member, share=float(eigenvalues.min()), family=family) if is_safe else None)
    return metrics


def _inverse_in_rows(metric: Metric, rows: np.ndarray) -> np.ndarray:
    units = unit_vectors(metric.pencil.space.dim, rows)
    columns = [metric.S_inverse(units[block]).to_numpy()[rows] for block in blocks(units)]
    return np.hstack([np.zeros((len(rows), 0)), *columns])


class _Update:
    """`S_0 + D`, for a `D` in some `rows`. They are the entries `own` of those in which `compliance` is `S_0^-1`."""

    def __init__(
        self, base_inverse: Map, rows: np.ndarray, D: sps.csr_matrix, compliance: np.ndarray, own: np.ndarray
    ) -> None:
        self._base_inverse = base_inverse
        self._rows = rows
        self._D = D
        self._compliance = compliance
        self._own = np.ix_(own, own)

    def eigenvalues(self) -> np.ndarray:
        """The distinct ones of `S_0^-1 (S_0 + D)`."""
        try:
            root = np.linalg.cholesky(self._compliance[self._own])
        except np.linalg.LinAlgError:
            return np.zeros(1)
        return 1 + np.append(0, np.linalg.eigvalsh(root.T @ (self._D @ root)))

    @cached_property
    def _feedback(self) -> np.ndarray:
        return np.linalg.solve(np.eye(len(self._rows)) + self._D @ self._compliance[self._own], self._D.toarray())

    def solve(self, B: VectorArray) -> VectorArray:
        """By Woodbury's formula."""
        forces = B.to_numpy(ensure_copy=True)
        forces[self._rows] -= self._feedback @ self._base_inverse(B).to_numpy()[self._rows]
        return self._base_inverse(B.space.from_numpy(forces))
