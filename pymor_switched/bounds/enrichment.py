"""Grow the basis of the rich model until its error bound is small beside the error of the user's reduced model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymor_switched.bounds.pointwise import RichModel, RichRun
from pymor_switched.bounds.projector import GalerkinProjector, Leftovers
from pymor_switched.bounds.rich_bases import RichBases
from pymor_switched.bounds.training import training_schedules
from pymor_switched.energy.metric import Metric
from pymor_switched.simulation.dense import DenseDynamics
from pymor_switched.simulation.schedule import Schedule
from pymor_switched.simulation.steppers import method_of
from pymor_switched.simulation.system import System
from pymor_switched.simulation.tableau import TABLEAUS

CHEAP_ORDER = 120
"""Up to this order, rich models cost little, and are trained and tested more strictly."""
RESOLUTION = 1e-7
"""Errors below this share of the output count as this share; resolving them would only make the rich model large."""


@dataclass
class _Stage:
    model: RichModel
    schedules: Sequence[Schedule]
    runs: Sequence[RichRun]


class RichModelBuilder:
    """A sequence of ever richer models, computed as far as needed and kept.

    Each stage is simulated on new random scenarios. These first test it, and then show where it is poor: the dominant
    directions of its residual along the trajectories, solved with a few shifts, make the next stage. The sequence does
    not depend on the reduced models, so neither does a result on the order of the calls.
    """

    def __init__(self, system: System, metrics: Sequence[Metric], fom: Any) -> None:
        self._system, self._metrics = system, metrics
        self._projector = GalerkinProjector(system, metrics)
        self._T = fom.T or 3 / min(metric.decay_rate for metric in metrics)
        self._nt, self._tableau = fom.time_stepper.nt, TABLEAUS[method_of(fom.time_stepper)]
        self._stages: list[_Stage] = []
        self._bases = RichBases(system, metrics, self._shifts())
        self._leftovers: Leftovers | None = None
        self._exhausted = False

    def _shifts(self) -> list[float]:
        """The powers of ten between the slowest frequency of a run and that of a split step."""
        low, high = (round(np.log10(frequency / self._T)) for frequency in (3, 30 * self._nt))
        return [10.0**power for power in range(high, low - 1, -1)]

    def for_model(self, dynamics: DenseDynamics) -> RichModel:
        def is_enough(stage: _Stage) -> bool:
            # Sharpness is cheap at first. Later, a bound within twice the error has to do.
            share = np.clip(0.1 * (stage.model.order / CHEAP_ORDER) ** 3, 0.01, 1.0)
            for schedule, run in zip(stage.schedules, stage.runs, strict=True):
                with np.errstate(all='ignore'):
                    errors = abs(run.output - dynamics.output(schedule)).max(axis=1)
                peaks = abs(run.output).max(axis=1)
                errors = np.maximum(np.fmin(errors, peaks), RESOLUTION * peaks)
                if not _is_small(run, share * np.maximum(errors, np.clip(2 * share, 0.2, 1) * errors.max())):
                    return False
            return True

        return self._first_stage(is_enough).model

    def for_scenarios(self, schedules: Sequence[Schedule], atol: float) -> RichModel:
        """A model whose bound is far below `atol` on these very scenarios."""
        bases = RichBases(self._system, self._metrics, self._shifts())
        while True:
            model, leftovers = self._projector.project(bases.arrays)
            runs = [model.run(schedule, keep_pieces=True) for schedule in schedules]
            if all(_is_small(run, 0.01 * atol) for run in runs) and not self._is_whole(bases):
                return model
            if self._is_whole(bases) or not bases.enrich(model, leftovers, schedules, runs):
                return self._projector.whole() if self._system.is_small else model

    def _is_whole(self, bases: RichBases) -> bool:
        return self._system.is_small and all(len(V) == V.dim for V in bases.arrays)

    def _first_stage(self, is_enough: Callable[[_Stage], bool]) -> _Stage:
        index = 0
        while index < len(self._stages) or self._add_stage():
            if is_enough(self._stages[index]):
                return self._stages[index]
            index += 1
        return self._stages[-1]

    def _add_stage(self) -> bool:
        if self._exhausted:
            return False
        if self._leftovers is not None:
            last = self._stages[-1]
            self._exhausted = not self._bases.enrich(last.model, self._leftovers, last.schedules, last.runs)
            for run in last.runs:
                run.pieces = []
        if self._exhausted or self._is_whole(self._bases):
            self._exhausted, self._leftovers = True, None
            if self._system.is_small:
                self._stages.append(_Stage(self._projector.whole(), [], []))
            return self._system.is_small
        model, self._leftovers = self._projector.project(self._bases.arrays)
        schedules = training_schedules(
            self._system, self._T, self._nt, self._tableau, len(self._stages), thorough=model.order < CHEAP_ORDER
        )
        # Under fast switching, only the whole space makes up for a norm that grows at every switch.
        tiny = self._system.space.dim <= CHEAP_ORDER
        runs = [
            model.run(schedule, keep_pieces=True, with_growth=tiny or len(schedule.signal.modes) < 25)
            for schedule in schedules
        ]
        self._stages.append(_Stage(model, schedules, runs))
        return True


def _is_small(run: RichRun, goal: Any) -> bool:
    """Whether each output's slack is below its goal, or is mostly the floor for rounding while that is small."""
    slack, rounding = run.slack.max(axis=1), run.rounding.max(axis=1)
    floor = np.minimum(3 * rounding, 1e-4 * abs(run.output).max(axis=1))
    return bool(np.all(slack <= np.maximum(goal, floor)))
