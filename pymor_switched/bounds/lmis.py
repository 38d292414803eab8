"""Lyapunov functions from semidefinite programming. They are candidates only; the caller verifies them."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.linalg as spla

from pymor_switched.linalg.lyapunov import symmetric_part

DECREASE = 1e-2
"""The functions must fall by this share of their own margin, which leaves room for the solver's inaccuracy."""


def lyapunov_functions(
    F: Sequence[np.ndarray], jumps: Mapping[tuple[int, int], np.ndarray], dwell: float
) -> list[np.ndarray] | None:
    """`P_i > 0` with `F_i^T P_i + P_i F_i < 0` and `M^T P_j M < P_i` for `M = J_ij exp(F_i dwell)`.

    The margin is maximised. These are the conditions of Geromel and Colaneri, with jumps. Without a dwell time,
    modes that keep the state between them in both directions share one function.
    """
    import cvxpy as cp

    def keeps(i: int, j: int) -> bool:
        return not dwell and all(np.array_equal(jumps[pair], np.eye(len(F[i]))) for pair in ((i, j), (j, i)))

    P: list[cp.Variable] = []
    for j, matrix in enumerate(F):
        twin = next((P[i] for i in range(j) if keeps(i, j)), None)
        P.append(cp.Variable(matrix.shape, symmetric=True) if twin is None else twin)
    margin = cp.Variable()
    constraints = []
    for matrix, X in zip(F, P, strict=True):
        identity = np.eye(len(matrix))
        scaled = matrix / np.linalg.norm(matrix, 2)
        constraints += [
            X >> margin * identity,
            cp.trace(X) <= len(matrix),
            -(scaled.T @ X + X @ scaled) >> DECREASE * margin * identity,
        ]
    for (i, j), J in jumps.items():
        if not keeps(i, j):
            M = J @ spla.expm(dwell * F[i])
            constraints.append(P[i] - M.T @ P[j] @ M >> DECREASE * margin * np.eye(len(F[i])))
    try:
        with warnings.catch_warnings(action='ignore', category=UserWarning):  # about inaccurate solutions
            cp.Problem(cp.Maximize(margin), constraints).solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if margin.value is None or margin.value <= 0:
        return None
    return [symmetric_part(np.asarray(X.value)) for X in P]
