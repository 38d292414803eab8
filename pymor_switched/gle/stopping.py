"""The rules by which the projection method gives up. None of them enters an error bound."""

import numpy as np

from pymor_switched.gle.assessment import RESONANCE_GAIN, Candidate
from pymor_switched.gle.task import Stop

PATIENCE = 6
"""Steps without progress that are tolerated near rounding."""

LONG_PATIENCE = 18
"""The same far from rounding, where a slow start is more likely than a failure."""

FALLING_RESIDUAL = 0.6
FALLING_ERROR = 0.7
"""A step makes progress if it lowers the best indicator, or the best error, to this share."""

SETTLED_CHANGE = 1e-6
"""While the solution changes by more than this share, a residual that does not fall is not blamed on rounding."""

NOISY_CHANGE = 1e-4
"""The rounding of a very stiff model keeps changing the solution by up to this share, however large the basis."""

FLAT_CHANGE = 0.1
"""A solution that changes by this share in every step has not one correct digit."""

TINY_RESIDUAL = 1e-7
"""Relative to the constant term. A stiff equation stalls below this before its residual counts as rounding."""


class Stall:
    """Tells when the residual has stopped falling and the solution has stopped changing."""

    def __init__(self) -> None:
        self._best = np.inf
        self._idle_steps = 0

    def observe(self, indicator: float, change: float) -> bool:
        if indicator < FALLING_RESIDUAL * self._best:
            self._best = indicator
            self._idle_steps = 0
        else:
            self._idle_steps += 1
        if self._idle_steps >= LONG_PATIENCE and change < NOISY_CHANGE:
            return True
        return indicator == 0 or (self._idle_steps >= PATIENCE and change < SETTLED_CHANGE)


class Divergence:
    """Tells when the projected solutions have been indefinite for so long that the `N` terms seem too strong."""

    def __init__(self) -> None:
        self._steps = 0
        self._settled_steps = 0

    def observe(self, indefinite: bool, change: float) -> bool:
        self._steps = self._steps + 1 if indefinite else 0
        self._settled_steps = self._settled_steps + 1 if indefinite and change < NOISY_CHANGE else 0
        # Solutions that have settled will stay indefinite. One small change may be chance.
        return self._settled_steps >= 2 or self._steps > LONG_PATIENCE


class Flatness:
    """Tells when each new oscillation matters as much as the last, so that the solution has no low rank."""

    def __init__(self) -> None:
        self._steps = 0

    @property
    def persists(self) -> bool:
        return self._steps >= PATIENCE

    def observe(self, is_lightly_damped: bool, change: float) -> None:
        self._steps = self._steps + 1 if is_lightly_damped and change > FLAT_CHANGE else 0


class Setbacks:
    """Tells when directions from the exact residual no longer revive an iteration that has stalled."""

    def __init__(self) -> None:
        self._best = np.inf
        self._count = 0

    def observe(self, candidate: Candidate, stalled: bool) -> Stop | None:
        if candidate.error < FALLING_ERROR * self._best:
            self._count = 0
        else:
            self._count += 1
        self._best = min(self._best, candidate.error)
        approximation = candidate.approximation
        tiny = candidate.residual_norm < TINY_RESIDUAL * approximation.problem.source_norm
        if not approximation.has_telling_residual:
            tiny = tiny or candidate.error < RESONANCE_GAIN * NOISY_CHANGE * approximation.norm
        allowed = 1 if candidate.at_rounding or tiny else LONG_PATIENCE
        if stalled and self._count >= allowed:
            return Stop.without_progress(candidate)
        return None
