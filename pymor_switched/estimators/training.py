"""The random scenarios on which the rich model is trained. They decide how sharp its bound is, not whether it holds."""

import numpy as np

from pymor_switched.models.inputs import parse_input
from pymor_switched.models.schedule import Schedule
from pymor_switched.models.signal import SwitchingSignal
from pymor_switched.models.system import System
from pymor_switched.models.tableau import Tableau


def training_schedules(system: System, T: float, nt: int, tableau: Tableau, seed: int) -> list[Schedule]:
    """Smooth and stepped inputs under typical switching, a smooth one under fast switching, and one slow run."""
    rng = np.random.default_rng(seed)
    count, inputs = len(system.modes), len(system.modes[0].B)
    times = np.linspace(0, T, min(nt, 1000) + 1)
    schedules = []
    for index, (switches, stepped) in enumerate([(10, False), (10, True), (50, False), (count - 1, False)]):
        switches = min(switches, len(times) - 2)
        modes = np.cumsum(np.append(seed + index, rng.integers(1, max(count, 2), switches))) % count
        # switches on the grid cost no decomposition
        signal = SwitchingSignal(np.sort(rng.choice(times[1:-1], switches, replace=False)), modes)
        if stepped:
            u = rng.standard_normal((inputs, 6))[:, np.searchsorted(np.sort(rng.uniform(0, T, 5)), times)]
        else:
            frequencies = np.array([0, 3, 10, 30])[:, None] * rng.uniform(0.5, 1.5, (inputs, 4, 1)) / T
            u = (rng.standard_normal((inputs, 4, 1)) * np.cos(frequencies * times + rng.uniform(0, 7, (inputs, 4, 1)))).sum(1)
        schedules.append(Schedule(times, tableau, signal, parse_input(u, inputs, times)))
    return schedules
