"""Stability of a switched system: of its modes, under arbitrary switching, and under a dwell time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import permutations
from typing import Any

import numpy as np
import scipy.linalg as spla

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.bounds import lmis
from pymor_switched.energy.hurwitz import is_hurwitz
from pymor_switched.energy.search import common_metric
from pymor_switched.linalg.arrays import EPS, is_numpy
from pymor_switched.linalg.factorize import invert_definite
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part
from pymor_switched.linalg.maps import DENSE_LIMIT
from pymor_switched.simulation.system import System

Jumps = dict[tuple[int, int], np.ndarray]

LMI_UNKNOWNS = 1000
"""By default, semidefinite programs with more unknowns are not tried."""


@dataclass(frozen=True)
class Stability:
    """What is known about the stability of a switched model.

    Attributes
    ----------
    modes_stable
        Whether every mode is asymptotically stable.
    arbitrary_switching
        `True` only if stability under every signal was proved, jumps included. `False` need not mean unstable.
    min_dwell_time
        The model is stable if every stay in a mode is longer. It is 0 with `arbitrary_switching`, and `inf` if no
        dwell time was proved.
    unstable_modes
        The modes that are not asymptotically stable.
    """

    modes_stable: bool
    arbitrary_switching: bool
    min_dwell_time: float
    unstable_modes: tuple[int, ...] = ()


def analyze_stability(system: System, use_lmis: bool | None, hint: np.ndarray | None = None) -> Stability:
    """`hint` is a matrix that may be a common Lyapunov function."""
    installed = all(find_spec(name) for name in ('cvxpy', 'clarabel'))
    if use_lmis and not installed:
        raise ImportError("use_lmis=True needs cvxpy and Clarabel: install the extra 'lmi'.")
    with blas_threads_for(system.space.dim):
        if not system.jumps and common_metric(system.pencils):
            return Stability(True, True, 0.0)
        if not is_numpy(system.space) or system.space.dim > DENSE_LIMIT:
            raise ValueError(
                f'No sparse proof of stability was found, and the dense tests need NumPy matrices of order '
                f'{DENSE_LIMIT} at most, not {system.space.dim}. Test a reduced model instead.'
            )
        F = [mode.F for mode in system.dense.modes]
        solvers = [DenseLyapunov(matrix.T) for matrix in F]
        if unstable := tuple(j for j, solver in enumerate(solvers) if not is_hurwitz(solver.values)):
            return Stability(False, False, np.inf, unstable)
        jumps = {(i, j): system.dense.jumps.get((i, j), np.eye(len(F[i]))) for i, j in permutations(range(len(F)), 2)}
        families = list(_candidates(F, solvers, hint))
        dwell = min(dwell_time(F, jumps, P) for P in families)
        if use_lmis is None:
            use_lmis = installed and sum(len(matrix) ** 2 / 2 for matrix in F) <= LMI_UNKNOWNS
        if dwell > 0 and use_lmis:
            dwell = _sharpen(F, jumps, dwell, max(-1 / solver.values.real.max() for solver in solvers))
    return Stability(True, dwell == 0, dwell)


def _candidates(
    F: Sequence[np.ndarray], solvers: Sequence[DenseLyapunov], hint: np.ndarray | None
) -> Iterator[list[np.ndarray]]:
    """Lyapunov functions for each mode: the Euclidean norm, the hint, and some that prove ever faster decay."""
    yield [np.eye(len(matrix)) for matrix in F]
    if hint is not None and all(hint.shape == matrix.shape for matrix in F):
        yield [hint] * len(F)
    for share in (0.0, 0.5, 0.9):
        family = []
        for solver in solvers:
            leaky = solver.with_leak(2 * share * solver.values.real.max())
            family.append(symmetric_part(leaky.solve(-solver.Q @ solver.Q.T)))
        yield family


def _decays(F: np.ndarray, P: np.ndarray) -> bool:
    """Whether `P > 0` and `F^T P + P F < 0` beyond rounding."""
    S, size = -2 * symmetric_part(P @ F), abs(P) @ abs(F)
    if not np.all(S.diagonal() > 0):
        return False
    scale = np.sqrt(S.diagonal())
    return invert_definite(P) is not None and invert_definite(S, scale * ((size + size.T) @ (1 / scale))) is not None


def dwell_time(F: Sequence[np.ndarray], jumps: Jumps, P: Sequence[np.ndarray]) -> float:
    """The least dwell time that the functions `x^T P_j x` prove, with the best scale for each; `inf` if none.

    A stay in mode `i` and the jump to `j` multiply the norm by `|J exp(F_i t)|`, which falls with `t`. The system
    is stable if these factors multiply to at most 1 along every cycle of modes.
    """
    if not all(_decays(*pair) for pair in zip(F, P, strict=True)):
        return np.inf
    roots = [np.linalg.cholesky(matrix).T for matrix in P]
    inverses = [np.linalg.inv(root) for root in roots]
    flows = [root @ matrix @ inverse for root, matrix, inverse in zip(roots, F, inverses, strict=True)]
    maps = {(i, j): roots[j] @ J @ inverses[i] for (i, j), J in jumps.items()}
    margin = 16 * EPS * max(np.linalg.cond(root / np.linalg.norm(root, axis=0)) * len(root) for root in roots)

    def proves(t: float) -> bool:
        propagators = [spla.expm(t * flow) for flow in flows]
        logs = np.full((len(F), len(F)), -np.inf)
        for (i, j), J in maps.items():
            exact = not t and np.array_equal(P[i], P[j]) and _is_selection(jumps[i, j], P[i])
            gain = np.log(np.linalg.norm(J @ propagators[i], 2) * (1 + margin) + 1e-300)
            logs[i, j] = min(gain, 0) if exact else gain
        for k in range(len(F)):
            logs = np.maximum(logs, logs[:, [k]] + logs[[k]])
        return bool(logs.diagonal().max() <= 0)

    if proves(0.0):
        return 0.0
    low, high = 0.0, 1 / max(np.linalg.norm(flow, 1) for flow in flows)
    for _ in range(60):
        if proves(high):
            break
        low, high = high, 4 * high
    else:
        return np.inf
    for _ in range(30 if len(F[0]) <= 60 else 6):
        middle = (low + high) / 2
        low, high = (low, middle) if proves(middle) else (middle, high)
    return float(high)


def _is_selection(J: np.ndarray, P: np.ndarray) -> bool:
    """Whether `J^T P J <= P` holds exactly: for `J = I`, or for a diagonal `P` and a diagonal `J` within `[-1, 1]`."""

    def is_diagonal(M: np.ndarray) -> bool:
        return np.array_equal(M, np.diag(M.diagonal()))

    return np.array_equal(J, np.eye(len(J))) or (is_diagonal(J) and is_diagonal(P) and abs(J).max() <= 1)


def _sharpen(F: Sequence[np.ndarray], jumps: Jumps, dwell: float, slowest: float) -> float:
    """Bisect with semidefinite programs. Only what `dwell_time` proves with their matrices counts."""

    def attempt(t: float) -> Any:
        P = lmis.lyapunov_functions(F, jumps, t)
        return np.inf if P is None else dwell_time(F, jumps, P)

    dwell, low = min(dwell, attempt(0.0)), 0.0
    for _ in range(8):
        if dwell <= 1.02 * low:
            break
        high = min(dwell, max(20 * slowest, 8 * low))
        t = np.sqrt(low * high) if low else high / 4
        dwell = min(dwell, attempt(t))
        low = t if dwell > t else min(low, dwell / 1.01)
    return dwell
