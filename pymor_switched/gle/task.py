"""What a method is given, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from pymor_switched.gle.accuracy import Accuracy
from pymor_switched.gle.assessment import Candidate, Judge
from pymor_switched.gle.problem import Problem

MAX_RANK = 2000
"""The default limit on a projection space. Its dense equations take minutes at this order."""

History = list[dict[str, float]]


@dataclass(frozen=True)
class Task:
    """Solve `problem` to `accuracy`, as `judge` measures it. `report` sees the history after each step."""

    problem: Problem
    accuracy: Accuracy
    judge: Judge
    max_rank: int = MAX_RANK
    report: Callable[[History], None] = lambda history: None
    history: History = field(default_factory=list)

    def record(self, rank: int, **measures: float) -> None:
        self.history.append({'rank': rank} | {key: float(value) for key, value in measures.items()})
        self.report(self.history)


class Stop(Enum):
    """Why a method stopped. The values explain a missed tolerance, and name the remedy."""

    CONVERGED = 'the goal was met'
    ROUNDING = 'rounding errors allow no more; raise tol or rtol'
    STAGNATION = 'the iteration did not converge any further, perhaps because of rounding; raise tol or rtol'
    MAX_RANK = 'max_rank was reached; raise it'
    HIGH_RANK = (
        'the rank heads for max_rank, as each lightly damped oscillation needs vectors of its own (reduce() without '
        'a solver needs no such Gramian); raise max_rank, or shift A to A - alpha E as a discount does'
    )
    MAXITER = 'maxiter was reached; raise it'

    @classmethod
    def without_progress(cls, candidate: Candidate) -> 'Stop':
        """Blame rounding only where it was measured."""
        if candidate.is_limited_by_rounding:
            return cls.ROUNDING
        return cls.STAGNATION


class Outcome(NamedTuple):
    """The best candidate, which may miss its goal, and why the method stopped."""

    best: Candidate
    stop: Stop
