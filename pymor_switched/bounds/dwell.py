"""The dwell time that given quadratic Lyapunov functions prove."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import scipy.linalg as spla

from pymor_switched.backends.matrices import diagonal_of
from pymor_switched.linalg.arrays import EPS
from pymor_switched.linalg.factorize import invert_definite
from pymor_switched.linalg.lyapunov import symmetric_part

Jumps = Mapping[tuple[int, int], np.ndarray]

NORM_ROUNDING = 16 * EPS
"""The relative error of a computed norm, per state and per unit of the condition of the coordinates."""

QUADRUPLINGS = 60
"""From the fastest time constant, the search for a dwell time that is long enough covers 36 orders."""

CHEAP_ORDER = 60
BISECTIONS_IF_CHEAP = 30
BISECTIONS = 6
"""Each costs a matrix exponential per mode. Small models get nine digits, and others a few percent."""


def dwell_time(F: Sequence[np.ndarray], jumps: Jumps, P: Sequence[np.ndarray]) -> float:
    """The least dwell time that the functions `x^T P_j x` prove, with the best scale for each; `inf` if none.

    A stay in mode `i` and the jump to `j` multiply the norm by `|J exp(F_i t)|`, which falls with `t`. The system
    is stable if these factors multiply to at most 1 along every cycle of modes.
    """
    if not all(map(_decays, F, P)):
        return np.inf
    # In the coordinates root x, each function is the Euclidean norm.
    roots = [np.linalg.cholesky(matrix).T for matrix in P]
    inverses = [np.linalg.inv(root) for root in roots]
    flows = [root @ matrix @ inverse for root, matrix, inverse in zip(roots, F, inverses, strict=True)]
    moved_jumps = {(i, j): roots[j] @ J @ inverses[i] for (i, j), J in jumps.items()}
    margin = NORM_ROUNDING * max(np.linalg.cond(root / np.linalg.norm(root, axis=0)) * len(root) for root in roots)

    def proves(t: float) -> bool:
        propagators = [spla.expm(t * flow) for flow in flows]
        log_gains = np.full((len(F), len(F)), -np.inf)
        for (i, j), J in moved_jumps.items():
            gain = np.linalg.norm(J @ propagators[i], 2) * (1 + margin)
            if not t and np.array_equal(P[i], P[j]) and _never_increases(jumps[i, j], P[i]):
                gain = min(gain, 1)
            log_gains[i, j] = np.log(max(gain, np.finfo(float).tiny))
        for k in range(len(F)):  # Floyd and Warshall's algorithm for the worst path between any two modes
            log_gains = np.maximum(log_gains, log_gains[:, [k]] + log_gains[[k]])
        return bool(log_gains.diagonal().max() <= 0)

    fastest_time = 1 / max(np.linalg.norm(flow, 1) for flow in flows)
    return _least_time(proves, fastest_time, BISECTIONS_IF_CHEAP if len(F[0]) <= CHEAP_ORDER else BISECTIONS)


def _least_time(proves: Callable[[float], bool], first_trial: float, bisections: int) -> float:
    if proves(0.0):
        return 0.0
    too_short = 0.0
    enough = first_trial
    for _ in range(QUADRUPLINGS):
        if proves(enough):
            break
        too_short = enough
        enough *= 4
    else:
        return np.inf
    for _ in range(bisections):
        middle = (too_short + enough) / 2
        if proves(middle):
            enough = middle
        else:
            too_short = middle
    return float(enough)


def _decays(F: np.ndarray, P: np.ndarray) -> bool:
    """Whether `P > 0` and `F^T P + P F < 0` beyond rounding."""
    S = -2 * symmetric_part(P @ F)
    if not np.all(S.diagonal() > 0) or invert_definite(P) is None:
        return False
    terms = abs(P) @ abs(F)
    scale = np.sqrt(S.diagonal())
    return invert_definite(S, scale * ((terms + terms.T) @ (1 / scale))) is not None


def _never_increases(J: np.ndarray, P: np.ndarray) -> bool:
    """Whether `J^T P J <= P` holds exactly: for `J = I`, or for a diagonal `P` and a diagonal `J` within `[-1, 1]`."""
    if np.array_equal(J, np.eye(len(J))):
        return True
    return diagonal_of(J) is not None and diagonal_of(P) is not None and abs(J).max() <= 1
