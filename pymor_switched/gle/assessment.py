"""Judge candidate solutions against the user's tolerances, whichever method produced them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.energy.search import PRODUCT_HINT
from pymor_switched.gle.certificate import Certificate, find_certificate
from pymor_switched.gle.residual import Residual, estimate_residual_norm
from pymor_switched.gle.side import Side
from pymor_switched.linalg.arrays import EPS, spectral_norm
from pymor_switched.linalg.maps import DENSE_LIMIT, IDENTITY, Map

DEFAULT_RTOL = 1e-10
RESIDUAL_WEIGHT = 0.01
"""With `certify=False`, the relative residual times this guards the method's own estimate of the relative error."""


def default_rtol(rank: int, certify: bool) -> float:
    """The aim without a tolerance. At a high rank the last digit doubles the cost, and reductors do without it."""
    return DEFAULT_RTOL if certify or rank <= 150 else 10 * DEFAULT_RTOL


@dataclass(frozen=True)
class GLESolution:
    """A low-rank solution `X ≈ Z Z^T` of a generalized Lyapunov equation.

    Attributes
    ----------
    Z
        The factor, a `VectorArray` with orthogonal vectors of falling norm.
    error_bound
        A bound on the spectral norm of `X - Z Z^T` if `certified`, else an estimate of it.
    certified
        Whether every hypothesis of the bound was verified.
    residual_norm
        The spectral norm of the residual at `Z Z^T`; with `certify=False`, an estimate of it.
    history
        One `dict` per iteration. All have `'rank'`, `'residual'` and `'error'`; the stationary method adds
        `'gamma'`, `'delta'`, `'inner_residual'` and `'inner_tol'`.
    reason
        Why the bound is not certified, or `None`.
    """

    Z: VectorArray
    error_bound: float
    certified: bool
    residual_norm: float
    history: list[dict[str, float]] = field(repr=False)
    reason: str | None = None


@dataclass
class Candidate:
    """A factor with orthogonal columns, the squares `values` of their norms, and its error.

    `at_rounding` says that the residual is as small as rounding allows. `pessimistic` says that the bound is mostly
    the allowance for rounding, as the certificate magnifies it.
    """

    Z: VectorArray
    values: np.ndarray
    problem: 'Problem'
    error: float = 0.0
    residual_norm: float = 0.0
    at_rounding: bool = False
    pessimistic: bool = False

    @cached_property
    def residual(self) -> Residual:
        return Residual(self.problem.side, self.problem.N, self.problem.B, self.Z)

    @property
    def norm(self) -> float:
        return float(self.values.max(initial=0))


@dataclass
class Problem:
    """An equation in the form that the methods use, and the accuracy asked of them."""

    side: Side
    N: Sequence[Map]
    B: VectorArray
    tol: float | None = None
    rtol: float | None = None
    certify: bool = True
    max_rank: int = 2000
    report: Callable[[dict[str, float]], None] = lambda entry: None
    history: list[dict[str, Any]] = field(default_factory=list)
    good_enough: float = 0.0  # a relative error that meets the goal whatever the tolerances say

    @property
    def strict(self) -> bool:
        return self.tol is not None or self.rtol is not None

    @cached_property
    def certificate(self) -> Certificate | None:
        return find_certificate(self.side, self.N) if self.certify else None

    @cached_property
    def source_norm(self) -> float:
        return spectral_norm(self.B) ** 2

    def goal(self, norm: float) -> float:
        """The error allowed to an approximation of this norm. The true norm is smaller by that error at most."""
        rtol = self.rtol if self.strict else default_rtol(self.history[-1]['rank'] if self.history else 0, self.certify)
        goal = min(np.inf if self.tol is None else self.tol, np.inf if rtol is None else rtol * norm / (1 + rtol))
        return max(goal, self.good_enough * norm)

    def record(self, **entry: float) -> None:
        self.history.append({key: float(value) if key != 'rank' else int(value) for key, value in entry.items()})
        self.report(self.history[-1])

    def assess(self, Z: VectorArray, values: np.ndarray, estimate: float) -> Candidate:
        """Bound the error of `Z Z^T`. Without a certificate, check the method's `estimate` against the residual."""
        candidate = Candidate(Z, values, self)
        if not self.certify:
            candidate.residual_norm = estimate_residual_norm(self.side, self.N, self.B, Z)
        weight = candidate.norm / self.source_norm * (1.0 if self.certify else RESIDUAL_WEIGHT)
        if self.certify or weight * candidate.residual_norm > 30 * self.goal(candidate.norm):
            candidate.residual_norm = candidate.residual.norm
            candidate.at_rounding = candidate.residual_norm < 30 * candidate.residual.rounding
        if self.certificate is None:
            candidate.error = max(estimate, weight * candidate.residual_norm)
        else:
            lower, upper, floor = candidate.residual.relative_to(self.certificate.S_inverse)
            candidate.error = max(lower, upper) * self.certificate.Y_norm
            candidate.pessimistic = max(lower, upper) < 3 * floor
        candidate.error += 4 * EPS * candidate.norm
        return candidate

    def sharpen(self, candidate: Candidate, solve: Callable[['Problem'], Candidate]) -> None:
        """Lower a bound that a badly scaled `Y` made pessimistic.

        Since `-|R| <= R <= |R|`, the solution of `G(D) + |R| = 0` bounds the error, and a rough one will do.
        """
        if self.certificate is None:
            return
        goal = self.goal(candidate.norm)
        for weight in (self.certificate.S_inverse, IDENTITY):
            problem = Problem(
                self.side,
                self.N,
                candidate.residual.envelope(weight),
                tol=goal / 4,
                max_rank=self.max_rank,
                good_enough=0.5,
            )
            problem.certificate = self.certificate
            rough = solve(problem)
            candidate.error = min(candidate.error, rough.norm + rough.error + 4 * EPS * candidate.norm)
            if candidate.error <= goal or not self.strict:
                return

    def solution(self, candidate: Candidate) -> GLESolution:
        """Spend most of what the tolerance has left on a lower rank."""
        spare = 0.9 * (self.goal(candidate.norm) - candidate.error) if self.strict else 0.0
        rank = int(np.count_nonzero(candidate.values > spare))
        Z, error, residual_norm = candidate.Z, candidate.error, candidate.residual_norm
        if rank < len(Z):
            Z, error = Z[:rank].copy(), error + float(candidate.values[rank]) * (1 + 1e-8)
            residual_norm = float(abs(np.linalg.eigvalsh(candidate.residual.core(rank))).max())
        reason: Any = None
        if self.certificate is None:
            reason = (
                'certify=False was passed.'
                if not self.certify
                else (
                    f'No Y > 0 with G(Y) < 0 was found (the dense search needs NumPy matrices of order {DENSE_LIMIT} '
                    f'at most). {PRODUCT_HINT}, and outweighs the N terms.'
                )
            )
        return GLESolution(Z, float(error), reason is None, residual_norm, self.history, reason)
