"""Run independent tasks on a pyMOR worker pool."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from pymor.parallel.interface import WorkerPool

Result = TypeVar('Result')


def checked_pool(pool: object) -> WorkerPool | None:
    if pool is not None and not isinstance(pool, WorkerPool):
        raise TypeError(f'pool must be a pyMOR WorkerPool, not {type(pool).__name__}; see pymor.parallel.')
    return pool


def spread(
    pool: WorkerPool | None, function: Callable[..., Result], tasks: Sequence[object], **shared: object
) -> list[Result]:
    """`function(task, **shared)` for each task, on the pool if there is one.

    Exceptions are raised on the caller's side. Raised on a worker, they would hang an MPI pool.
    """
    if pool is None:
        return [function(task, **shared) for task in tasks]
    results = pool.map(_guarded, list(tasks), task_function=function, **shared)
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results


def _guarded(task: object, task_function: Callable[..., Result], **shared: object) -> Result | Exception:
    try:
        return task_function(task, **shared)
    except Exception as error:
        return error
