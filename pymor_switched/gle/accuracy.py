"""The accuracy that is asked of a solution."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

DEFAULT_RTOL = 1e-10

HIGH_RANK = 150
HIGH_RANK_RTOL = 1e-9
"""Above this rank the last digit doubles the cost, and the reductors do without it."""


class Accuracy(Protocol):
    """Missing a `binding` goal is an error. Any other is only aimed at."""

    binding: ClassVar[bool]

    def goal(self, norm: float, rank: int) -> float:
        """The error allowed to an approximation of this spectral norm and rank."""


@dataclass(frozen=True)
class Tolerances:
    """The user's absolute and relative tolerance, of which each that is given must hold."""

    tol: float | None
    rtol: float | None
    binding: ClassVar[bool] = True

    def goal(self, norm: float, rank: int) -> float:
        goal = self.tol or np.inf
        if self.rtol is not None:
            goal = min(goal, _relative_goal(self.rtol, norm))
        return goal


@dataclass(frozen=True)
class DefaultAim:
    """What is aimed at without a tolerance."""

    high_rank_rtol: float
    binding: ClassVar[bool] = False

    def goal(self, norm: float, rank: int) -> float:
        if rank > HIGH_RANK:
            return _relative_goal(self.high_rank_rtol, norm)
        return _relative_goal(DEFAULT_RTOL, norm)


@dataclass(frozen=True)
class Rough:
    """For auxiliary equations: either a relative or an absolute error is enough."""

    rtol: float
    tol: float = 0.0
    binding: ClassVar[bool] = True

    def goal(self, norm: float, rank: int) -> float:
        return max(self.tol, self.rtol * norm)


def accuracy_of(tol: float | None, rtol: float | None, certify: bool) -> Accuracy:
    """The meaning of the options of a `GLESolver`."""
    if tol is not None or rtol is not None:
        return Tolerances(tol, rtol)
    if certify:
        return DefaultAim(DEFAULT_RTOL)
    return DefaultAim(HIGH_RANK_RTOL)


def _relative_goal(rtol: float, norm: float) -> float:
    """The exact norm is at least `norm - error`, so this is what makes `error <= rtol (norm - error)`."""
    return rtol * norm / (1 + rtol)
