"""Stability of a switched system: of its modes, under arbitrary switching, and under a dwell time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import permutations

import numpy as np

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.backends.vectors import is_numpy
from pymor_switched.bounds import lmis
from pymor_switched.bounds.dwell import Jumps, dwell_time
from pymor_switched.energy.hurwitz import verdict_on
from pymor_switched.energy.search import common_metric, own_metric
from pymor_switched.energy.verdicts import Finding
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL, as_map
from pymor_switched.linalg.pencil import Pencil
from pymor_switched.simulation.system import System

LMI_UNKNOWNS = 1000
"""By default, semidefinite programs with more unknowns are not tried."""

PROVED_DECAY = (0.0, 0.5, 0.9)
"""Lyapunov functions are tried that prove these shares of each mode's decay. The faster ones are worse conditioned."""

LMI_BISECTIONS = 8
LMI_ACCURACY = 1.02
"""The search with semidefinite programs ends after so many, or when the dwell time is known to two percent."""

LONGEST_TRIAL = 20
"""The first trial dwell time is at most so many of the slowest time constant, after which any mode has settled."""


@dataclass(frozen=True)
class Stability:
    """What is known about the stability of a switched model.

    Attributes
    ----------
    modes_stable
        `True` only if every mode was shown to be asymptotically stable.
    arbitrary_switching
        `True` only if stability under every signal was proved, jumps included. `False` need not mean unstable.
    min_dwell_time
        The model is stable if every stay in a mode is longer. It is 0 with `arbitrary_switching`, and `inf` if no
        dwell time was proved.
    unstable_modes
        The modes that were shown not to be asymptotically stable.
    undecided_modes
        The modes of which neither was shown, as when rounding hides on which side of the axis an eigenvalue lies.
    """

    modes_stable: bool
    arbitrary_switching: bool
    min_dwell_time: float
    unstable_modes: tuple[int, ...] = ()
    undecided_modes: tuple[int, ...] = ()


def analyze_stability(system: System, use_lmis: bool | None, hint: np.ndarray | None = None) -> Stability:
    """`hint` is a matrix that may be a common Lyapunov function."""
    installed = all(find_spec(name) for name in ('cvxpy', 'clarabel'))
    if use_lmis and not installed:
        raise ImportError("use_lmis=True needs cvxpy and Clarabel: install the extra 'lmi'.")
    with blas_threads_for(system.space.dim):
        if not system.jumps and common_metric(system.pencils, SMALL, system.natural_weights):
            return Stability(True, True, 0.0)
        findings = [_finding(pencil) for pencil in system.pencils]
        unstable = tuple(j for j, finding in enumerate(findings) if finding is Finding.UNSTABLE)
        undecided = tuple(j for j, finding in enumerate(findings) if finding is Finding.UNDECIDED)
        if not unstable and (not is_numpy(system.space) or system.space.dim > DENSE_LIMIT):
            raise ValueError(
                f'Stability could not be decided: no sparse proof was found, and the dense tests need NumPy matrices '
                f'of order {DENSE_LIMIT} at most, not {system.space.dim}. Test a reduced model instead.'
            )
        if unstable or undecided:
            return Stability(False, False, np.inf, unstable, undecided)
        if use_lmis is None:
            use_lmis = installed and sum(pencil.space.dim**2 / 2 for pencil in system.pencils) <= LMI_UNKNOWNS
        dwell = _least_dwell_time(system, use_lmis, hint)
    return Stability(True, dwell == 0, dwell)


def _finding(pencil: Pencil) -> Finding:
    if own_metric(pencil, dense_limit=0) is not None:
        return Finding.STABLE
    verdict = verdict_on(pencil)
    return Finding.UNDECIDED if verdict is None else verdict.finding


def _least_dwell_time(system: System, use_lmis: bool, hint: np.ndarray | None) -> float:
    """For stable modes of moderate order."""
    F = [pencil.state_matrix() for pencil in system.pencils]
    jumps = {(i, j): np.eye(len(F[i])) for i, j in permutations(range(len(F)), 2)}
    if not jumps:
        return 0.0
    jumps.update({pair: as_map(op).dense(op.source) for pair, op in system.jumps.items()})
    solvers = [DenseLyapunov(matrix.T) for matrix in F]
    dwell = min(dwell_time(F, jumps, P) for P in _candidates(solvers, hint))
    slowest_decay = min(-solver.values.real.max() for solver in solvers)
    if dwell > 0 and use_lmis and slowest_decay > 0:
        return _sharpened(F, jumps, dwell, 1 / slowest_decay)
    return dwell


def _candidates(solvers: Sequence[DenseLyapunov], hint: np.ndarray | None) -> Iterator[list[np.ndarray]]:
    """Lyapunov functions for each mode: the Euclidean norm, the hint, and some that prove ever faster decay."""
    yield [np.eye(len(solver.Q)) for solver in solvers]
    if hint is not None and all(hint.shape == solver.Q.shape for solver in solvers):
        yield [hint] * len(solvers)
    for share in PROVED_DECAY:
        family = []
        for solver in solvers:
            leaky = solver.with_leak(2 * share * solver.values.real.max())
            family.append(symmetric_part(leaky.solve(-solver.Q @ solver.Q.T)))
        yield family


def _sharpened(F: Sequence[np.ndarray], jumps: Jumps, dwell: float, slowest_time: float) -> float:
    """Bisect with semidefinite programs. Only what `dwell_time` proves with their matrices counts."""

    def attempt(t: float) -> float:
        P = lmis.lyapunov_functions(F, jumps, t)
        return np.inf if P is None else dwell_time(F, jumps, P)

    dwell = min(dwell, attempt(0.0))
    too_short = 0.0
    for _ in range(LMI_BISECTIONS):
        if dwell <= LMI_ACCURACY * too_short:
            break
        longest = min(dwell, max(LONGEST_TRIAL * slowest_time, 8 * too_short))
        trial = np.sqrt(too_short * longest) if too_short else longest / 4
        dwell = min(dwell, attempt(trial))
        too_short = trial if dwell > trial else min(too_short, dwell / np.sqrt(LMI_ACCURACY))
    return dwell
