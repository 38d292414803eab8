"""Find inner products in which modes are dissipative. Every candidate is verified before it is returned."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.core.exceptions import InversionError
from pymor.operators.interface import Operator
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.energy.metric import Metric, verify_matrix, verify_operator
from pymor_switched.exceptions import warn
from pymor_switched.linalg.checks import real_operator
from pymor_switched.linalg.factorize import invert_matrix
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL, dense, diagonal_of, matrix_of, same_operator
from pymor_switched.linalg.pencil import Pencil

PRODUCT_HINT = (
    'Pass product=H, a symmetric positive definite Operator for which H E^-1 A + (H E^-1 A)^T is negative definite'
)


def checked_product(product: Any, space: Any = None) -> Operator | None:
    if product is None:
        return None
    if not isinstance(product, Operator):
        raise TypeError(
            f'product must be a pyMOR Operator, not {type(product).__name__}; wrap a matrix in NumpyMatrixOperator.'
        )
    if space is not None and not product.source == product.range == space:
        raise ValueError(
            f'product must map the state space (dimension {space.dim}) to itself, but maps dimension '
            f'{product.source.dim} to {product.range.dim}.'
        )
    return real_operator(product, 'product')


def own_metric(pencil: Pencil, dense_limit: int = DENSE_LIMIT) -> Metric | None:
    """A metric for one mode: from `E`, from a diagonal scaling, or from a dense Lyapunov equation."""
    found = common_metric([pencil], dense_limit=dense_limit)
    return found and found[0] or None


def product_metric(pencils: Sequence[Pencil], product: Operator | None) -> list[Metric] | None:
    """The user's product, if all modes are dissipative in it. Warns if they are not."""
    if product is None:
        return None
    metrics = []
    for pencil in pencils:
        if same_operator(product, pencil.E_op):
            metric = _natural(pencil)
        elif pencil.matrices is not None and matrix_of(product) is not None:
            metric = _with_matrix(pencil, matrix_of(product), DENSE_LIMIT)
            if metric is None and pencil.space.dim > DENSE_LIMIT and diagonal_of(pencil.matrices[1]) is None:
                metric = verify_operator(pencil, product)
        else:
            metric = verify_operator(pencil, product)
        if metric is None:
            warn(
                f'product is not symmetric positive definite, or A{pencil.where} is not dissipative in it. '
                'It is ignored, and another inner product is searched for.'
            )
            return None
        metrics.append(metric)
    return _shared(metrics)


def common_metric(pencils: Sequence[Pencil], dense_limit: int = SMALL) -> list[Metric] | None:
    """One inner product for all modes, as a metric for each of them."""
    first = pencils[0]
    if any(pencil.space != first.space for pencil in pencils):
        return None
    same_E = all(same_operator(pencil.E_op, first.E_op) for pencil in pencils)
    if same_E and (metrics := _for_all(pencils, _natural)):
        return metrics
    if first.matrices is None or any(pencil.matrices is None for pencil in pencils):
        return None
    if same_E:
        for T in _boundary_weights(pencils):
            if metrics := _for_all(pencils, verify_matrix, T):
                return metrics
    for H in _products(pencils, same_E, dense_limit):
        if metrics := _for_all(pencils, _with_matrix, H, dense_limit):
            return metrics
    return None


def _for_all(pencils: Sequence[Pencil], verify: Any, *args: Any) -> list[Metric] | None:
    metrics = []
    for pencil in pencils:
        if (metric := verify(pencil, *args)) is None:
            return None
        metrics.append(metric)
    return _shared(metrics)


def _shared(metrics: list[Metric]) -> list[Metric]:
    """Let all use the same object for `H`, by which a common product is recognised."""
    for metric in metrics:
        metric.H, metric.H_inverse = metrics[0].H, metrics[0].H_inverse
    return metrics


def _natural(pencil: Pencil) -> Metric | None:
    return verify_operator(pencil) if pencil.matrices is None else verify_matrix(pencil)


def _with_matrix(pencil: Any, H: Any, dense_limit: int) -> Metric | None:
    costly = not sps.issparse(H)
    if (diagonal := diagonal_of(pencil.matrices[1])) is not None and diagonal.all():
        return verify_matrix(pencil, sps.diags(1 / diagonal) @ H, H, costly)
    if pencil.space.dim > dense_limit:
        return None
    return verify_matrix(pencil, pencil.velocity.T(pencil.space.from_numpy(dense(H))).to_numpy(), dense(H), True)


def _boundary_weights(pencils: Sequence[Any]) -> Iterator[Any]:
    """Weigh Dirichlet rows, which drive the interior but ignore it, until their own decay dominates."""
    pattern = sps.csr_matrix(sum(abs(sps.csr_matrix(M)) for pencil in pencils for M in pencil.matrices))
    pattern.eliminate_zeros()
    fixed = np.diff(pattern.indptr) == 1
    own = abs(pencils[0].matrices[0].diagonal())
    if fixed.any() and not fixed.all() and own.all():
        for factor in (1, 1e2, 1e4, 1e6):
            yield sps.diags(np.where(fixed, factor * own[~fixed].max() / own, 1))


def _products(pencils: Sequence[Any], same_E: bool, dense_limit: int) -> Iterator[Any]:
    n = pencils[0].space.dim
    diagonals = [diagonal_of(pencil.matrices[1]) for pencil in pencils]
    if not same_E:
        yield from (pencil.matrices[1] for pencil in pencils)
    if not pencils[0].E.is_identity or not same_E:
        yield sps.identity(n, format='csc')
    if all(diagonal is not None and diagonal.all() for diagonal in diagonals):
        states = [
            sps.csr_matrix(sps.diags(1 / np.asarray(d)) @ pencil.matrices[0])
            for d, pencil in zip(diagonals, pencils, strict=True)
        ]
        yield from map(sps.diags, _diagonal_scalings(states))
    if n <= dense_limit:
        yield from lyapunov_candidates([pencil.state_matrix() for pencil in pencils])


def _diagonal_scalings(states: Sequence[Any]) -> Iterator[np.ndarray]:
    """If `M v < 0` and `M^T w < 0` for a comparison matrix `M` and positive `v, w`, then `diag(w / v)` works.

    Roots of that diagonal come first, since they are better conditioned.
    """
    if any(np.any(A.diagonal() >= 0) for A in states):
        return
    comparisons = [abs(A) + 2 * sps.diags(A.diagonal()) for A in states]
    found = []
    for group in [comparisons] + ([[M] for M in comparisons] if len(states) > 1 else []):
        v, w = _positive_vector(group), _positive_vector([M.T.tocsr() for M in group])
        if v is not None and w is not None:
            found.append(w / v / np.max(w / v))
    if len(found) > 1:
        found.append(np.exp(np.mean(np.log(found), axis=0)))
    for diagonal in found:
        if diagonal.min() > 1e-14:
            yield from (diagonal**0.5, diagonal)


def _positive_vector(matrices: Sequence[Any]) -> np.ndarray | None:
    """`v > 0` with `M v <= -1` for all the Metzler matrices, by taking each row from the worst of them in turn."""
    n = matrices[0].shape[0]
    choice = np.zeros(n, dtype=int)
    for _ in range(30):
        M = sum(sps.diags((choice == k).astype(float)) @ M for k, M in enumerate(matrices))
        try:
            v = invert_matrix(M)(NumpyVectorSpace(n).full(-1.0)).to_numpy()[:, 0]
        except InversionError:
            return None
        if not np.all((v > 0) & np.isfinite(v)):
            return None
        slopes = np.array([M @ v for M in matrices])
        if slopes.max() < -0.5:
            return v
        choice = slopes.argmax(axis=0)
    return None


def lyapunov_candidates(states: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Dense matrices that may be a common Lyapunov function of the given state matrices.

    The sum of the modes' own functions is corrected in turn, each time by what cancels one mode's violation.
    """
    solvers = [DenseLyapunov(F.T) for F in states]
    if any(solver.values.real.max() >= 0 for solver in solvers):
        return
    own = [
        symmetric_part(solver.solve(-solver.Q @ solver.Q.T if solver.schur is not None else -np.eye(len(F))))
        for solver, F in zip(solvers, states, strict=True)
    ]
    if len(states) == 1:
        yield own[0]
        return
    H = np.sum([P / np.trace(P) for P in own], axis=0)
    rate = 0.02 * min(-solver.values.real.max() for solver in solvers)
    for _ in range(int(np.clip(3e7 / len(H) ** 3 / len(states), 3, 150))):
        worst = -np.inf
        for solver, F in zip(solvers, states, strict=True):
            try:
                L = np.linalg.cholesky(H)
            except np.linalg.LinAlgError:
                return
            values, vectors = np.linalg.eigh(2 * symmetric_part(L.T @ F @ np.linalg.inv(L.T)))
            worst = max(worst, values[-1])
            if values[-1] > -rate:
                violation = L @ vectors * np.sqrt(np.maximum(values + 2 * rate, 0))
                H = H + symmetric_part(solver.solve(-violation @ violation.T))
                H /= np.trace(H)
        if worst < 0:
            yield H
        if worst <= -rate:
            return
