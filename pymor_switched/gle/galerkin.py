"""Drive the projection method to a tolerance."""

from collections.abc import Callable, Iterator

import numpy as np

from pymor_switched.exceptions import GLEError
from pymor_switched.gle.assessment import Candidate, Problem
from pymor_switched.gle.certificate import TOO_STRONG
from pymor_switched.gle.projection import Block, Projection
from pymor_switched.linalg.arrays import EPS

PATIENCE = 6
"""Steps without progress after which an iteration near rounding, or an indefinite one, is given up."""


def steps(
    projection: Projection, max_rank: int, unsolvable: str, reduction: Callable[[], float] = lambda: 0.0
) -> Iterator[tuple[float, bool]]:
    """Solve and expand in turn. Yields the estimated relative error, and whether no more progress is to be had.

    The caller may add directions of its own between two steps, and so revive an iteration that has ended.
    `reduction()` is the factor by which it still wants the error to fall.
    """
    best, stalled, indefinite, previous = np.inf, 0, 0, np.inf
    while True:
        projection.solve(1e-3)
        projection.survey()
        indefinite = indefinite + 1 if projection.is_indefinite() and projection.is_stable() else 0
        if indefinite > 3 * PATIENCE:
            raise GLEError(unsolvable)
        best, stalled = (projection.indicator, 0) if projection.indicator < 0.6 * best else (best, stalled + 1)
        estimate = projection.change * min(1.0, projection.indicator / previous if 0 < previous < np.inf else 1.0)
        previous = projection.indicator
        at_rounding = (
            projection.indicator < EPS
            or (stalled >= 2 and projection.change < 1e-12)
            or (stalled >= PATIENCE and projection.change < 1e-6)
        )
        size = sum(map(len, projection.bases))
        yield estimate, at_rounding or projection.dimension >= max_rank
        if not projection.expand(reduction()) and sum(map(len, projection.bases)) == size:
            yield estimate, True
            if sum(map(len, projection.bases)) == size:
                return


def polish(projection: Projection, rtol: float, unsolvable: str) -> None:
    """Solve the projected equations to `rtol`, or until rounding stops the corrections from shrinking."""
    previous, achieved = np.inf, 1e-3
    while previous / 2 > projection.change > rtol / achieved:
        previous, achieved = projection.change, 1e-6
        projection.solve(achieved)
    if projection.is_indefinite():
        raise GLEError(
            unsolvable
            if projection.is_stable()
            else 'The projected equation is unstable: A has an unstable eigenvalue, or is far from '
            'dissipative. In the second case, pass a product in which it is dissipative.'
        )


def solve_by_projection(problem: Problem, may_sharpen: bool = True) -> Candidate:
    """The first candidate that meets the goal, or else the best one."""
    projection = Projection([Block(problem.side, problem.B, [(op, 0) for op in problem.N])])
    best: Candidate | None = None
    gain = None  # the error that an assessment found, per unit of the indicator
    reduction, setbacks = 0.0, 0
    for estimate, ended in steps(projection, problem.max_rank, TOO_STRONG, lambda: reduction):  # noqa: B023
        norm = projection.norm
        if gain is not None:
            predicted = 2 * gain * projection.indicator
        else:
            predicted = norm * (3 * max(estimate, projection.indicator) if problem.certify else estimate)
        problem.record(rank=projection.dimension, residual=projection.indicator * problem.source_norm, error=predicted)
        reduction = problem.goal(norm) / (2 * predicted) if predicted else 0.0
        if not ended and (predicted > problem.goal(norm) or projection.is_indefinite()):
            continue
        polish(projection, 1e-15 if ended else 1e-2 * problem.goal(norm) / norm * (1e-2 if gain else 1), TOO_STRONG)
        candidate = problem.assess(*projection.factor(), 0.0 if projection.is_complete(0) else estimate * norm)
        goal = problem.goal(candidate.norm)
        ended = ended or candidate.at_rounding
        stuck = ended or candidate.pessimistic or (best is not None and candidate.error > best.error / 2)
        acceptable = goal if problem.strict else 30 * goal
        if may_sharpen and stuck and candidate.error > acceptable:
            problem.sharpen(candidate, lambda rough: solve_by_projection(rough, may_sharpen=False))
        ended = ended or (candidate.pessimistic and not may_sharpen)
        progress = best is None or candidate.error < 0.7 * best.error
        if best is None or candidate.error < best.error:
            best = candidate
        if (
            candidate.error <= acceptable
            or (candidate.at_rounding and not problem.strict)
            or projection.dimension >= problem.max_rank
        ):
            break
        tiny = candidate.residual_norm < 1e-7 * problem.source_norm
        setbacks = 0 if progress else setbacks + 1
        if (ended or candidate.pessimistic) and setbacks >= (1 if candidate.at_rounding or tiny else 3 * PATIENCE):
            break
        gain, reduction = candidate.error / (projection.indicator or np.inf), goal / (4 * candidate.error)
        # The survey sees the residual from within the basis only. Its eigenvectors reveal the rest.
        sizes = abs(candidate.residual.eigenpairs[0])
        projection.add_directions(0, candidate.residual.part(sizes, max(np.sort(sizes)[-8:][0], sizes.max() / 5) / 2))
    if best is None:
        raise GLEError('The projection method ended without a solution.')
    problem.history[-1].update(residual=best.residual_norm, error=best.error)
    return best
