"""Lift reduced states to the full space."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.linalg.arrays import padded
from pymor_switched.models.arguments import as_dict
from pymor_switched.simulation.schedule import Schedule
from pymor_switched.simulation.signal import as_signal
from pymor_switched.simulation.tableau import TABLEAUS


def reconstruct(fom: Any, bases: Sequence[VectorArray], U: VectorArray, mu: Any) -> VectorArray:
    if not bases:
        raise ValueError('There is no reduced model yet; call reduce first.')
    order = max(map(len, bases))
    if not isinstance(U, VectorArray) or U.dim != order:
        raise ValueError(f'U must be a VectorArray of states of the last reduced model, which has order {order}.')
    states = U.to_numpy()
    if all(V is bases[0] for V in bases) or not len(U):
        return bases[0].lincomb(states[: len(bases[0])])
    modes, result = _modes_of_states(fom, len(U), mu), fom.solution_space.empty(reserve=len(U))
    for run in np.split(np.arange(len(U)), np.flatnonzero(np.diff(modes)) + 1):
        V = bases[modes[run[0]]]
        result.append(padded(V.lincomb(states[: len(V), run]), fom.solution_space))
    return result


def _modes_of_states(fom: Any, count: int, mu: Any) -> np.ndarray:
    values = as_dict(fom, mu)
    if 'mode' not in values:
        raise ValueError('Each mode has a basis of its own; pass the signal, or the mode of U, as mu.')
    signal = as_signal(values['mode'], fom.num_modes)
    if not len(signal.switch_times):
        return np.full(count, signal.modes[0])
    if count != len(fom.times):
        raise ValueError(
            f'U has {count} states, but a trajectory has {len(fom.times)}, so their times are unknown. Reconstruct '
            'all of it and index the result, or pass the mode of these states as an integer mu.'
        )
    return Schedule(fom.times, TABLEAUS['euler'], signal, None).modes_on_grid()
