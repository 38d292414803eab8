"""When a rich model is good enough. These rules decide how sharp the bound is, not whether it holds."""

import numpy as np

from pymor_switched.bounds.pointwise import RichRun

CHEAP_ORDER = 120
"""Up to this order, rich models cost little, and are trained and tested more strictly."""

SHARE_AT_CHEAP_ORDER = 0.1
LEAST_SHARE = 0.01
"""The slack may be this share of the error. It grows with the cube of the order, as the cost does, up to 1."""

RESOLUTION = 1e-7
"""Errors below this share of the output count as this share; resolving them would only make the rich model large."""

LEAST_BORROWED = 0.2
"""An output that is unusually accurate is judged by at least this share of the worst output's error."""

NEAR_FLOOR = 3
"""A slack within this factor of its floor cannot fall much further."""

HIGHEST_FLOOR = 1e-4
"""A floor above this share of the output is no excuse. A small model then does better as its own rich model."""


def allowed_slack(run: RichRun, reduced_output: np.ndarray, order: int, importance: np.ndarray) -> np.ndarray:
    """How far each output's bound may lie above its error, for a rich model of this order."""
    peaks = abs(run.output).max(axis=1)
    errors = abs(run.output - reduced_output).max(axis=1)
    errors = np.maximum(np.fmin(errors, peaks), RESOLUTION * peaks)  # fmin also replaces the NaN of an unstable model
    share = np.clip(SHARE_AT_CHEAP_ORDER * (order / CHEAP_ORDER) ** 3, LEAST_SHARE, 1)
    borrowed = np.clip(2 * share, LEAST_BORROWED, 1) * (importance * errors).max() / importance
    return share * np.maximum(errors, borrowed)


def is_at_floor(run: RichRun) -> bool:
    return bool(np.all(run.slack.max(axis=1) <= NEAR_FLOOR * run.floor.max(axis=1)))


def meets(run: RichRun, allowed: np.ndarray | float) -> bool:
    """Whether each output's slack is as small as allowed, or as small as it can be."""
    excused = np.minimum(NEAR_FLOOR * run.floor.max(axis=1), HIGHEST_FLOOR * abs(run.output).max(axis=1))
    return bool(np.all(run.slack.max(axis=1) <= np.maximum(allowed, excused)))
