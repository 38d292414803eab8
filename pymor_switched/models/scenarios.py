"""Evaluate a model for many signals and inputs, serially or on a worker pool."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from pymor.parallel.interface import WorkerPool
from pymor.parameters.base import Mu

from pymor_switched.models.arguments import as_dict
from pymor_switched.simulation.schedule import Schedule


def schedules_of(
    model: Any, scenarios: Iterable[tuple[Any, Any]], fixed: Mu | None = None
) -> list[tuple[Any, Schedule]]:
    """The parsed parameter values and the schedule of each `(signal, input)` pair, with the values `fixed` added."""
    pairs = list(scenarios) if isinstance(scenarios, Iterable) else []
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise ValueError('scenarios must be a non-empty list of (signal, input) pairs.')
    mus = [model._parse(as_dict(model, mu) | as_dict(model, fixed), u) for mu, u in pairs]
    return [(mu, model._schedule(mu)) for mu in mus]


def checked_pool(pool: Any) -> Any:
    if pool is not None and not isinstance(pool, WorkerPool):
        raise TypeError(f'pool must be a pyMOR WorkerPool, not {type(pool).__name__}; see pymor.parallel.')
    return pool


def spread(pool: WorkerPool, function: Callable[..., Any], tasks: Sequence[Any], **shared: Any) -> list[Any]:
    """`pool.map`, with exceptions raised on the caller's side. Raised on a worker, they would hang an MPI pool."""
    results = pool.map(_guarded, list(tasks), task_function=function, **shared)
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results


def _guarded(task: Any, task_function: Callable[..., Any], **shared: Any) -> Any:
    try:
        return task_function(task, **shared)
    except Exception as error:
        return error


def evaluate_scenarios(model: Any, scenarios: Iterable[tuple[Any, Any]], with_bounds: bool, pool: Any) -> Any:
    mus = [mu for mu, _ in schedules_of(model, scenarios)]
    if checked_pool(pool) is None:
        results = [model.output(mu, return_error_estimate=with_bounds) for mu in mus]
    else:
        # pyMOR pickles shared arguments in a way that takes lambdas too, so the tasks are only indices
        results = spread(
            pool, _output, range(len(mus)), model=model.with_(visualizer=None), mus=mus, with_bounds=with_bounds
        )
    return tuple(map(np.array, zip(*results, strict=True))) if with_bounds else np.array(results)


def _output(index: int, model: Any, mus: Sequence[Any], with_bounds: bool) -> Any:
    return model.output(mus[index], return_error_estimate=with_bounds)
