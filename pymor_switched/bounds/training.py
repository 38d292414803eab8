"""The random scenarios on which the rich model is trained. They decide how sharp its bound is, not whether it holds."""

import numpy as np

from pymor_switched.simulation.inputs import parse_input
from pymor_switched.simulation.schedule import Schedule
from pymor_switched.simulation.signal import SwitchingSignal
from pymor_switched.simulation.system import System
from pymor_switched.simulation.tableau import Tableau


def training_schedules(
    system: System, T: float, nt: int, tableau: Tableau, seed: int, thorough: bool
) -> list[Schedule]:
    """Slow, lively and stepped inputs under typical switching; if `thorough`, also fast switching and none."""
    rng = np.random.default_rng(seed)
    count, inputs = len(system.modes), len(system.modes[0].B)
    times = np.linspace(0, T, min(nt, 1000) + 1)
    schedules = []
    plan = [(10, 'slow'), (10, 'lively'), (20, 'stepped'), *([(40, 'slow'), *[(0, 'slow')] * 2] if thorough else [])]
    for index, (switches, kind) in enumerate(plan):
        instants = rng.uniform(0, T, switches)
        if kind != 'slow' or switches > 10:
            # Rare in random signals, yet hardest to resolve: very short split steps, and very short stays.
            k = switches // 3
            nearest = times[np.searchsorted(times, instants[:k])]
            instants[:k] = nearest - times[1] * 10 ** rng.uniform(-2.5, 0, k)
            instants[k : 2 * k : 2] = instants[-k::2] + times[1] * 10 ** rng.uniform(-1.5, 1, (k + 1) // 2)
        instants = np.unique(instants)
        signal = SwitchingSignal(
            instants, np.cumsum([seed + index, *rng.integers(1, max(count, 2), len(instants))]) % count
        )
        if kind == 'stepped':
            u = rng.standard_normal((inputs, 6))[:, np.searchsorted(np.sort(rng.uniform(0, T, 5)), times)]
        else:
            frequencies = np.array([0, 2, 5] if kind == 'slow' else [0, 10, 30])[:, None] * rng.uniform(
                0.5, 1.5, (inputs, 3, 1)
            )
            waves = np.cos(frequencies * times / T + rng.uniform(0, 2 * np.pi, (inputs, 3, 1)))
            u = (rng.standard_normal((inputs, 3, 1)) * waves).sum(axis=1)
            if not index:  # a gentle start, after which a reduced model can be much more accurate than after a jump
                u -= u[:, :1]
        schedules.append(Schedule(times, tableau, signal, parse_input(u, inputs, times)))
    return schedules
