"""Guesses at inner products in which all modes are dissipative. A wrong guess costs time, and nothing else."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sps
from pymor.core.exceptions import InversionError
from pymor.operators.interface import Operator
from scipy.sparse.csgraph import connected_components

from pymor_switched.backends import factorizations
from pymor_switched.backends.matrices import Matrix
from pymor_switched.linalg.low_rank import UpdatedMatrixOperator
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part
from pymor_switched.linalg.maps import matrix_of

DIRICHLET_FACTORS = (1, 1e2, 1e4, 1e6)
"""The weights to try on Dirichlet rows, relative to the stiffest other row. The least that works is the sharpest."""

CASCADE_FACTORS = (1e2, 1e4, 1e8)
"""The weights to try on one stage of a cascade, relative to the stage that it drives."""

MOST_STAGES = 6
"""The weights of a longer cascade would span too many orders to be of use."""

WIDEST_DIAGONAL = 1e14
"""A diagonal product with a higher condition would give useless bounds."""

POLICY_STEPS = 30
"""Policy iteration ends after a few steps if it ends at all."""

CORRECTION_WORK = 3e7
"""The corrections of a dense candidate may cost this many operations, in units of the cube of the order."""

CORRECTION_SWEEPS = (3, 150)
"""The fewest and the most sweeps over the modes, whatever they cost."""

DECAY_SHARE = 0.02
"""A dense candidate aims to prove this share of the slowest mode's decay, as a margin for its verification."""


def _pattern(A: Operator, E: Matrix) -> sps.csr_matrix:
    """Which state drives which. A low-rank update is left out."""
    matrix = A.base if isinstance(A, UpdatedMatrixOperator) else matrix_of(A)
    pattern = abs(sps.csr_matrix(matrix)) + abs(sps.csr_matrix(E))
    pattern.eliminate_zeros()
    return pattern


def dirichlet_weights(operators: Sequence[Operator], E: Matrix) -> Iterator[np.ndarray]:
    """Weigh Dirichlet rows, which drive the interior but ignore it, until their own decay dominates."""
    A = matrix_of(operators[0])
    if A is None:
        return
    pattern = sps.csr_matrix(sum(_pattern(op, E) for op in operators))
    is_fixed = np.diff(pattern.indptr) == 1
    decay = abs(A.diagonal())
    if is_fixed.any() and not is_fixed.all() and decay.all():
        for factor in DIRICHLET_FACTORS:
            yield np.where(is_fixed, factor * decay[~is_fixed].max() / decay, 1)


def cascade_weights(operators: Sequence[Operator], E: Matrix) -> Iterator[np.ndarray]:
    """Weigh each stage of a series connection more than those it drives, until its own decay dominates."""
    pattern = sps.csr_matrix(sum(_pattern(op, E) for op in operators))
    count, parts = connected_components(pattern, connection='strong')
    if not 1 < count <= MOST_STAGES:
        return
    members = sps.csr_matrix((np.ones(len(parts)), (parts, np.arange(len(parts)))))
    drives = (members @ pattern @ members.T).toarray().T  # [i, j] is positive if part i drives part j
    for op in operators:
        if isinstance(op, UpdatedMatrixOperator):
            drives += (members @ abs(op.right)) @ (members @ abs(op.left)).T
    np.fill_diagonal(drives, 0)
    heights = np.zeros(count)
    for _ in range(count):  # the length of the longest path from each part
        heights = np.where(drives > 0, heights + 1, 0).max(axis=1)
    if 0 < heights.max() < count:
        for factor in CASCADE_FACTORS:
            yield factor ** heights[parts]


def comparison_diagonals(states: Sequence[sps.csr_matrix]) -> Iterator[np.ndarray]:
    """If `M v < 0` and `M^T w < 0` for a comparison matrix `M` and positive `v, w`, then `diag(w / v)` works."""
    if any(np.any(F.diagonal() >= 0) for F in states):
        return
    comparisons = [abs(F) + 2 * sps.diags(F.diagonal()) for F in states]
    groups = [comparisons]
    if len(states) > 1:
        groups += [[M] for M in comparisons]
    found = []
    for group in groups:
        v = _positive_vector(group)
        w = _positive_vector([M.T.tocsr() for M in group])
        if v is not None and w is not None:
            found.append(w / v / np.max(w / v))
    if len(found) > 1:
        found.append(np.exp(np.mean(np.log(found), axis=0)))
    for diagonal in found:
        if diagonal.min() > 1 / WIDEST_DIAGONAL:
            yield np.sqrt(diagonal)  # better conditioned, and often enough
            yield diagonal


def _positive_vector(matrices: Sequence[sps.csr_matrix]) -> np.ndarray | None:
    """`v > 0` with `M v < 0` for all the Metzler matrices, by taking each row from the worst of them in turn."""
    n = matrices[0].shape[0]
    choice = np.zeros(n, dtype=int)
    for _ in range(POLICY_STEPS):
        worst = sum(sps.diags((choice == k).astype(float)) @ M for k, M in enumerate(matrices))
        try:
            v = factorizations.lu(worst).plain(-np.ones((n, 1)))[:, 0]
        except InversionError:
            return None
        if not np.all((v > 0) & np.isfinite(v)):
            return None
        slopes = np.array([M @ v for M in matrices])
        if slopes.max() < -0.5:
            return v
        choice = slopes.argmax(axis=0)
    return None


def lyapunov_matrices(states: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Dense matrices that may be a common Lyapunov function of the given state matrices.

    The sum of the modes' own functions is corrected in turn, each time by what cancels one mode's violation.
    """
    solvers = [DenseLyapunov(F.T) for F in states]
    slowest_decay = min(-solver.values.real.max() for solver in solvers)
    if slowest_decay <= 0:
        return
    # Q Q^T is the identity in the balanced coordinates of the solver.
    own = [symmetric_part(solver.solve(-solver.Q @ solver.Q.T)) for solver in solvers]
    if len(states) == 1:
        yield own[0]
        return
    H = np.sum([P / np.trace(P) for P in own], axis=0)
    rate = DECAY_SHARE * slowest_decay
    for _ in range(int(np.clip(CORRECTION_WORK / len(H) ** 3 / len(states), *CORRECTION_SWEEPS))):
        worst = -np.inf
        for solver, F in zip(solvers, states, strict=True):
            try:
                L = np.linalg.cholesky(H)
            except np.linalg.LinAlgError:
                return
            growth, directions = np.linalg.eigh(2 * symmetric_part(L.T @ F @ np.linalg.inv(L.T)))
            worst = max(worst, growth[-1])
            if growth[-1] > -rate:
                violation = L @ directions * np.sqrt(np.maximum(growth + 2 * rate, 0))
                H = H + symmetric_part(solver.solve(-violation @ violation.T))
                H /= np.trace(H)
        if worst < 0:
            yield H
        if worst <= -rate:
            return
