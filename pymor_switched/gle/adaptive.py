"""The projection method for one equation: grow the basis until a candidate meets the goal."""

from collections.abc import Callable

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.gle.assessment import Approximation, Candidate, better
from pymor_switched.gle.projected import Block, Coupling
from pymor_switched.gle.projection import SOLVE_SHARE, Projection, Step
from pymor_switched.gle.residual import Residual
from pymor_switched.gle.stopping import Setbacks
from pymor_switched.gle.task import Outcome, Stop, Task

NEAR_ENOUGH = 30
"""A goal that is only aimed at counts as met within this factor, which is not worth a second assessment."""

LAST_SOLVE_RTOL = 1e-15
"""Where the basis can do no more, the small equation is solved as well as it can be."""

MOST_DIRECTIONS = 8
WEAKEST_DIRECTION = 0.2
"""Of the exact residual, the eigenvectors down to this number or to this share of the largest eigenvalue are used."""

Sharpen = Callable[[Task, Candidate], Candidate]


def solve_by_projection(task: Task, sharpen: Sharpen | None = None) -> Outcome:
    """The first candidate that meets its goal, or else the best one.

    `sharpen` may lower the bound of a candidate that further steps would not improve.
    """
    problem = task.problem
    block = Block(problem.side, problem.B, [Coupling(N, origin=0) for N in problem.N])
    projection = Projection([block], task.max_rank)
    setbacks = Setbacks()
    best = None
    while True:
        step = _promising_step(task, projection)
        candidate = _assess(task, projection, step)
        stalled = step.ended or candidate.is_limited_by_rounding
        if sharpen and stalled and not _is_acceptable(task, candidate):
            candidate = sharpen(task, candidate)
        best = better(best, candidate)
        stop = _finished(task, projection, candidate) or setbacks.observe(candidate, stalled)
        if stop:
            break
        # The survey sees the residual from within the basis only. Its eigenvectors reveal the rest.
        projection.add_responses(0, _dominant_part(candidate.approximation.residual))
        projection.expand(step, reduction=candidate.goal / (2 * candidate.error))
        if not projection.has_grown and step.ended:
            stop = Stop.without_progress(candidate)
            break
    task.history[-1].update(residual=best.residual_norm, error=best.error)
    return Outcome(best, stop)


def _promising_step(task: Task, projection: Projection) -> Step:
    """Iterate until the cheap measures predict success, or the iteration ends. An assessment costs several steps."""
    while True:
        step = projection.step()
        predicted = step.norm * task.judge.predict(step.estimate, step.indicator)
        task.record(projection.dimension, residual=step.indicator * task.problem.source_norm, error=predicted)
        goal = task.accuracy.goal(step.norm, projection.dimension)
        if step.ended or (predicted <= goal and not step.indefinite):
            return step
        projection.expand(step, reduction=goal / (predicted or np.inf))


def _assess(task: Task, projection: Projection, step: Step) -> Candidate:
    if step.ended:
        rtol = LAST_SOLVE_RTOL
    else:
        rtol = SOLVE_SHARE * task.accuracy.goal(step.norm, projection.dimension) / (step.norm or 1)
    Z, values = projection.factors(rtol)[0]
    approximation = Approximation(task.problem, Z, values, projection.is_whole(0))
    estimate = step.estimate * step.norm
    if projection.is_complete(0):  # only the error of the small solve is left
        estimate = 0.0 if approximation.has_telling_residual else projection.remaining_error() * approximation.norm
    return task.judge.assess(approximation, estimate, task.accuracy.goal(approximation.norm, projection.dimension))


def _is_acceptable(task: Task, candidate: Candidate) -> bool:
    if task.accuracy.binding:
        return candidate.error <= candidate.goal
    return candidate.error <= NEAR_ENOUGH * candidate.goal


def _finished(task: Task, projection: Projection, candidate: Candidate) -> Stop | None:
    if projection.is_full:
        return Stop.HIGH_RANK if projection.is_lightly_damped else Stop.MAX_RANK
    if _is_acceptable(task, candidate):
        return Stop.CONVERGED
    if candidate.at_rounding and not task.accuracy.binding:
        return Stop.ROUNDING
    return None


def _dominant_part(residual: Residual) -> VectorArray:
    sizes = abs(residual.eigenvalues)
    leading = np.sort(sizes)[-MOST_DIRECTIONS:]
    cut = max(leading[0], WEAKEST_DIRECTION * leading[-1])
    # The eigenvalues come in pairs of opposite sign and similar size, which half the cut keeps together.
    return residual.part(sizes, cut / 2)
