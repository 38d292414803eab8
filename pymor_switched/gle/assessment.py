"""Bound or estimate the error of a factor, whichever method produced it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.energy.search import PRODUCT_HINT
from pymor_switched.gle.certificate import Certificate, find_certificate
from pymor_switched.gle.filtered import filtered_error
from pymor_switched.gle.problem import Problem
from pymor_switched.gle.residual import Residual, estimate_residual_norm
from pymor_switched.gle.side import Side
from pymor_switched.gle.solution import GLESolution
from pymor_switched.linalg.arrays import EPS
from pymor_switched.linalg.maps import DENSE_LIMIT, Map

FACTOR_ROUNDING = 4 * EPS
"""The error of the eigenvalues of `Z Z^T`, relative to its norm. See "Allowances for rounding" in docs/solver.md."""

NOT_QUITE_ORTHOGONAL = 1 + 1e-8
"""The norm of the dropped part of `Z Z^T` exceeds its largest squared column norm by at most this factor."""

NEAR_ROUNDING = 30
"""A residual within this factor of its allowance for rounding is not lowered by further steps."""

MOSTLY_ALLOWANCE = 3
"""A bound within this factor of its allowance for rounding is not lowered by a better factor."""

CERTIFICATE_EXCESS = 3
"""A certified bound is typically this much above the projection method's own measures of the error."""

RESIDUAL_WEIGHT = 0.01
"""With `certify=False`, the relative residual times this guards the method's own estimate of the relative error."""

RESONANCE_GAIN = 10
"""By about this factor the filtered residual understates the error in a resonance with a few percent of damping."""

FAR_FROM_GOAL = 30
"""A power-method estimate that misses the goal by this factor is worth the exact residual, to find the cause."""

SPENT_ON_RANK = 0.9
"""The share of the tolerance's remainder that truncation may use, so that the sum stays clear of the tolerance."""


@dataclass(frozen=True)
class Approximation:
    """`Z Z^T` as a solution of `problem`. `Z` has orthogonal vectors with the falling squared norms `values`.

    `is_dense` says that it was computed in the whole space.
    """

    problem: Problem
    Z: VectorArray
    values: np.ndarray
    is_dense: bool = False

    @property
    def has_telling_residual(self) -> bool:
        """A strictly dissipative mode is solved densely if it is very stiff. Its residual then misleads as well."""
        return self.problem.side.has_telling_residual and not self.is_dense

    @property
    def norm(self) -> float:
        return float(self.values.max(initial=0))

    @property
    def rounding(self) -> float:
        return FACTOR_ROUNDING * self.norm

    @cached_property
    def residual(self) -> Residual:
        return Residual(self.problem, self.Z)

    @property
    def residual_is_rounding(self) -> bool:
        return self.residual.norm < NEAR_ROUNDING * self.residual.rounding

    def error_from(self, residual_norm: float) -> float:
        """The error, if it is to the solution as the residual is to the constant term."""
        return self.norm * residual_norm / self.problem.source_norm

    def at_most_filtered(self, error: float, goal: float) -> float:
        """An `error` from the residual's norm, or a lower one from a closer look if that norm may mislead."""
        if error <= goal or self.has_telling_residual:
            return error
        return min(error, RESONANCE_GAIN * filtered_error(self.problem, self.Z))


@dataclass(frozen=True)
class Candidate:
    """An approximation with its `error` and the `goal` for that.

    `at_rounding` says that the residual is as small as rounding allows. `pessimistic` says that the bound is mostly
    the allowance for rounding, as the certificate magnifies it. `estimate` is the method's own opinion of the error.
    """

    approximation: Approximation
    goal: float
    error: float
    residual_norm: float
    at_rounding: bool = False
    pessimistic: bool = False
    estimate: float = np.inf

    @property
    def is_limited_by_rounding(self) -> bool:
        return self.at_rounding or self.pessimistic


class Judge(Protocol):
    """A way to find the error of approximations, for one operator `G` and any constant term."""

    @property
    def certificate(self) -> Certificate | None: ...

    @property
    def reason(self) -> str | None:
        """Why the errors are not certified, or `None`."""

    def predict(self, estimate: float, indicator: float) -> float:
        """The relative error that `assess` is likely to find, from a method's relative error and residual."""

    def assess(self, approximation: Approximation, estimate: float, goal: float) -> Candidate:
        """Find the error. `estimate` is the method's own opinion of it."""


class Certifier:
    """Bounds the error by `theta |Y|_2`. Where there is no `Y`, it goes by the exact residual."""

    def __init__(self, side: Side, N: Sequence[Map]) -> None:
        self._side = side
        self._N = N

    @cached_property
    def certificate(self) -> Certificate | None:
        """Searched for on first use, since the dense search is slow just where the iteration fails quickly."""
        return find_certificate(self._side, self._N)

    @property
    def reason(self) -> str | None:
        if self.certificate is not None:
            return None
        return (
            f'No Y > 0 with G(Y) < 0 was found (the dense search needs NumPy matrices of order {DENSE_LIMIT} '
            f'at most). {PRODUCT_HINT}, and outweighs the N terms.'
        )

    def predict(self, estimate: float, indicator: float) -> float:
        return CERTIFICATE_EXCESS * max(estimate, indicator)

    def assess(self, approximation: Approximation, estimate: float, goal: float) -> Candidate:
        residual = approximation.residual
        if self.certificate is None:
            error = max(estimate, approximation.at_most_filtered(approximation.error_from(residual.norm), goal))
            pessimistic = False
        else:
            bounds = residual.relative_to(self.certificate.S_inverse)
            theta = max(bounds.lower, bounds.upper)
            error = theta * self.certificate.Y_norm
            pessimistic = theta < MOSTLY_ALLOWANCE * bounds.phi
        error += approximation.rounding
        at_rounding = approximation.residual_is_rounding
        return Candidate(approximation, goal, error, residual.norm, at_rounding, pessimistic, estimate)


class Estimator:
    """Trusts the method's estimate, unless a cheap look at the residual contradicts it."""

    certificate = None

    def __init__(self, reason: str = 'certify=False was passed.') -> None:
        self.reason = reason

    def predict(self, estimate: float, indicator: float) -> float:
        return estimate

    def assess(self, approximation: Approximation, estimate: float, goal: float) -> Candidate:
        residual_norm = estimate_residual_norm(approximation.problem, approximation.Z)
        at_rounding = False
        guard = approximation.at_most_filtered(RESIDUAL_WEIGHT * approximation.error_from(residual_norm), goal)
        if guard > FAR_FROM_GOAL * goal:
            residual_norm = approximation.residual.norm
            at_rounding = approximation.residual_is_rounding
            if approximation.has_telling_residual:
                guard = RESIDUAL_WEIGHT * approximation.error_from(residual_norm)
        error = max(estimate, guard)
        return Candidate(approximation, goal, error + approximation.rounding, residual_norm, at_rounding)


def better(best: Candidate | None, candidate: Candidate) -> Candidate:
    """The one with the smaller ratio of error to goal."""
    if best is None or candidate.error * best.goal < best.error * candidate.goal:
        return candidate
    return best


def without_certificate(candidate: Candidate, allowed: float) -> tuple[Candidate, Judge] | None:
    """The candidate with an estimate as its error, if that is `allowed` and only the certified bound is not.

    In SI units, the certificate of a structure or a circuit may overstate the error by ten orders of magnitude.
    """
    if candidate.error <= allowed or candidate.approximation.has_telling_residual:
        return None
    judge = Estimator(
        f'The certified bound stops at {candidate.error:.1e}, as it magnifies the rounding of the fast states. '
        'The error is an estimate.'
    )
    estimated = judge.assess(candidate.approximation, candidate.estimate, candidate.goal)
    return (estimated, judge) if estimated.error <= allowed else None


def truncated(candidate: Candidate) -> Candidate:
    """Spend most of what is left of the goal on a lower rank. The error grows by the largest dropped eigenvalue."""
    full = candidate.approximation
    spare = SPENT_ON_RANK * (candidate.goal - candidate.error)
    rank = int(np.count_nonzero(full.values > spare))
    if rank == len(full.Z):
        return candidate
    shorter = Approximation(full.problem, full.Z[:rank].copy(), full.values[:rank])
    error = candidate.error + NOT_QUITE_ORTHOGONAL * float(full.values[rank])
    residual_norm = float(abs(np.linalg.eigvalsh(full.residual.core(rank))).max())
    return Candidate(shorter, candidate.goal, error, residual_norm)


def solution_of(candidate: Candidate, judge: Judge, history: list[dict[str, float]]) -> GLESolution:
    certified = judge.reason is None
    Z = candidate.approximation.Z
    return GLESolution(Z, float(candidate.error), certified, candidate.residual_norm, history, judge.reason)
