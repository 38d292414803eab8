"""The `L2` bounds that come from balancing. Norms are taken with the time stepper's own quadrature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymor_switched.linalg.arrays import EPS
from pymor_switched.simulation.dense import DenseDynamics, Piece
from pymor_switched.simulation.schedule import Schedule

DEPTH = 1e-4
"""The one-step lemma is summed until the Hankel values have fallen by this factor; the remainder covers the rest."""


@dataclass
class Terms:
    """A bound on the distance between the reduced model and `reference`, which is `None` for the full model."""

    truncation: float
    switching: float = 0.0
    lmi: float = 0.0
    reference: DenseDynamics | None = None


class APrioriBound:
    """Twice the dropped Hankel values, for a zero initial state and Gramians that satisfy all LMIs.

    `reason` says why the LMIs are not verified, if so.
    """

    def __init__(self, hsv: np.ndarray, order: int, reason: str | None) -> None:
        self.gain = float(2 * hsv[order:].sum() + 1e3 * EPS * hsv[0])
        self.reason = reason
        self.lyapunov_function = np.diag(hsv[:order])

    def terms(self, schedule: Schedule) -> Terms:
        return Terms(self.gain * schedule.norm(schedule.stage_inputs))


class APosterioriBound:
    """The one-step lemma of Manucci and Unger, summed over the orders above the reduced one.

    Drop the last state, with Hankel value `sigma`, of a balanced mode, and let `x_o = x - x_r` and `x_c = x + x_r`.
    Then `|y - y_r|^2 <= 4 sigma^2 |u|^2 + lambda_o |x_o|^2 + lambda_c |x_c|^2 - d/dt V`, where
    `V = x_o^T Sigma x_o + sigma^2 x_c^T Sigma^-1 x_c`, and the `lambda` are the largest eigenvalues of the LMIs, or 0.
    That holds for any `Sigma`, so the Gramians' accuracy affects only how large the terms are.
    """

    reason = None
    lyapunov_function = None

    def __init__(self, balanced: DenseDynamics, hsv: Sequence[np.ndarray], orders: Sequence[int]) -> None:
        dropped = np.zeros((len(hsv), max(map(len, hsv))))
        for row, values, order in zip(dropped, hsv, orders, strict=True):
            row[order : len(values)] = values[order:]
        self.gain = float(2 * dropped.max(axis=0).sum())
        self.orders = list(orders)
        self.highest = [
            min(len(mode.F), order + int(np.count_nonzero(row > DEPTH * dropped.max())))
            for mode, row, order in zip(balanced.modes, dropped, orders, strict=True)
        ]
        self.balanced = balanced.truncated(self.highest)
        self.hsv = [values[:order].copy() for values, order in zip(hsv, self.highest, strict=True)]

    @cached_property
    def _levels(self) -> list[list[int]]:
        """The orders of the modes on the way from the reduced model up; each step adds at most one state to each."""
        levels = [
            np.clip(k, self.orders, self.highest).tolist() for k in range(min(self.orders), max(self.highest) + 1)
        ]
        return [level for level, before in zip(levels, [None, *levels], strict=False) if level != before]

    @cached_property
    def _defects(self) -> list[dict[int, tuple[float, float]]]:
        """For each mode and order, the largest eigenvalues of the two LMIs, or 0."""
        result = []
        for mode, sigma, first in zip(self.balanced.modes, self.hsv, self.orders, strict=True):
            sides = [
                mode.F * sigma + (mode.F * sigma).T + mode.G @ mode.G.T,
                mode.F.T * sigma + (mode.F.T * sigma).T + mode.C.T @ mode.C,
            ]
            result.append(
                {
                    k: (
                        max(np.linalg.eigvalsh(sides[0][:k, :k])[-1], 0.0),
                        max(np.linalg.eigvalsh(sides[1][:k, :k])[-1], 0.0),
                    )
                    for k in range(first, len(sigma) + 1)
                }
            )
        return result

    def terms(self, schedule: Schedule) -> Terms:
        terms = Terms(self.gain * schedule.norm(schedule.stage_inputs), reference=self.balanced)
        smaller: list[Piece] = []
        for level in self._levels:
            larger = list(self.balanced.truncated(level).run(schedule, with_stages=True))
            if smaller:
                lost, lmi = np.sum([self._step(*pair, schedule) for pair in zip(larger, smaller, strict=True)], axis=0)
                terms.switching += float(np.sqrt(np.maximum(lost, 0)))
                terms.lmi += float(np.sqrt(lmi))
            smaller = larger
        return terms

    def _step(self, large: Piece, small: Piece, schedule: Schedule) -> tuple[float, float]:
        """The fall of `V` over a piece, and the integral of the LMI terms."""
        order, kept = large.states.shape[1], small.states.shape[1]
        sigma = self.hsv[large.mode][:order]
        dropped = sigma[-1] if kept < order else 0.0

        def combine(x: np.ndarray, reduced: np.ndarray, sign: int) -> np.ndarray:
            result = x.copy()
            result[..., :kept] += sign * reduced
            return result**2

        ends, reduced_ends = large.states[[0, -1]], small.states[[0, -1]]
        storage = combine(ends, reduced_ends, -1) @ sigma + combine(ends, reduced_ends, 1) @ (dropped**2 / sigma)
        reachability, observability = self._defects[large.mode][order]
        integrand = observability * combine(large.stages, small.stages, -1).sum(axis=2)
        if dropped:
            integrand += reachability * combine(large.stages, small.stages, 1).sum(axis=2)
        return storage[0] - storage[1], float((schedule.weights[large.start : large.stop] * integrand).sum())
