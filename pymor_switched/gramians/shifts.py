"""Shift the Gramians of one reference mode so that they satisfy the Lyapunov inequalities (LMIs) of all modes.

Let `M_i = L_i(Z Z^T) + B_i B_i^T` be the left side of mode `i`'s inequality, and `S_i = -L_i(Y) > 0` for the `Y` of
a common metric. Adding `mu Y` to the Gramian turns `M_i` into `M_i - mu S_i`. So the least shift is the largest
eigenvalue of the pairs `(M_i, S_i)`. It needs nothing of the exact Gramian.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.energy.metric import Metric
from pymor_switched.energy.search import PRODUCT_HINT
from pymor_switched.exceptions import warn
from pymor_switched.gle.problem import Problem
from pymor_switched.gle.residual import Residual
from pymor_switched.gle.side import Side
from pymor_switched.gle.solution import GLESolution
from pymor_switched.gramians.equations import Equations
from pymor_switched.linalg.arrays import EPS
from pymor_switched.linalg.spectra import largest_eigenvalue, operator_norm

MARGIN = 1.05
"""The shift is this much larger than the least one, so that the inequalities hold strictly."""

SMALLEST_SHIFT = EPS**2
"""A positive shift makes the Gramian definite, even where the inequalities hold without one."""

NORM_RTOL = 0.01
"""The accuracy of the norms in the paper's shift."""

NO_COMMON_METRIC = (
    'No common inner product was found in which all modes are dissipative, so the LMIs cannot be '
    f'enforced. {PRODUCT_HINT} in every mode, or use PBRReductor, which needs none.'
)

Solutions = tuple[GLESolution, GLESolution]
"""The reachability and the observability Gramian."""


@dataclass(frozen=True)
class Shifts:
    """The shifts of the two Gramians, and the `reason` why the LMIs are not verified with them, if so."""

    reachability: float
    observability: float
    reason: str | None = None

    @property
    def pair(self) -> tuple[float, float]:
        return self.reachability, self.observability


NOT_ENFORCED = Shifts(0.0, 0.0, 'The LMIs were not enforced; pass enforce_lmis=True.')


def measured_shifts(equations: Equations, reference: int, solutions: Solutions) -> Shifts:
    """Just more than the least shifts. Warns if there is no common metric."""
    least = _least_shifts(equations, reference, solutions)
    return Shifts(MARGIN * least.reachability, MARGIN * least.observability, least.reason)


def paper_shifts(equations: Equations, reference: int, solutions: Solutions) -> Shifts:
    """The shifts that Manucci and Unger derive from the solver's error bounds, checked against the least ones."""
    least = _least_shifts(equations, reference, solutions)
    if least.reason is not None:
        return least
    with blas_threads_for(equations.system.space.dim):
        factor = max(map(_paper_factor, equations.metrics.common or []))
    reachability, observability = (factor * solution.error_bound for solution in solutions)
    if reachability > least.reachability and observability > least.observability:
        return Shifts(reachability, observability)
    reason = (
        f"The paper's shifts {reachability:.1e} and {observability:.1e} leave an LMI violated: "
        f'{least.reachability:.1e} and {least.observability:.1e} are needed. Pass enforce_lmis=True.'
    )
    return Shifts(reachability, observability, reason)


def _least_shifts(equations: Equations, reference: int, solutions: Solutions) -> Shifts:
    R, S = (solution.Z for solution in solutions)
    if not len(R) or not len(S):  # there is nothing to balance
        return NOT_ENFORCED
    with blas_threads_for(equations.system.space.dim):
        metrics = equations.metrics.common
        if metrics is None:
            warn(NO_COMMON_METRIC)
            return Shifts(0.0, 0.0, NO_COMMON_METRIC)
        reachability = _least_shift(equations, metrics, reference, R, trans=False)
        observability = _least_shift(equations, metrics, reference, S, trans=True)
    return Shifts(reachability, observability)


def _least_shift(equations: Equations, metrics: Sequence[Metric], reference: int, Z: VectorArray, trans: bool) -> float:
    shift = SMALLEST_SHIFT
    for i, metric in enumerate(metrics):
        factor = Z
        if trans:
            # The modes share E^T Z Z^T E, so each has a factor of its own.
            factor = equations.transfer(i, reference).T(Z)
        side = Side(metric.pencil, trans, metric)
        M = Residual(Problem(side, [], equations.own_source(i, trans)), factor)
        shift = max(shift, M.relative_to(side.S_inverse).upper)
    return shift


def _paper_factor(metric: Metric) -> float:
    """`sigma_1(A) / lambda_min(-(A + A^T) / 2)`."""
    if not metric.H.is_identity:
        raise ValueError(
            "enforce_lmis='paper' needs E = I and modes that are dissipative in the Euclidean product; "
            'pass enforce_lmis=True.'
        )
    space = metric.pencil.space
    slowest = largest_eigenvalue(metric.S_inverse, space, rtol=NORM_RTOL).upper
    return 2 * operator_norm(metric.pencil.A, space, NORM_RTOL) * slowest
