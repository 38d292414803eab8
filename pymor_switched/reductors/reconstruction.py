"""Lift reduced states to the full space."""

from collections.abc import Sequence

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.vectors import padded
from pymor_switched.models.switched import SwitchedLTIModel
from pymor_switched.simulation.parameters import as_dict, schedule_of
from pymor_switched.simulation.signal import as_signal


def reconstruct(fom: SwitchedLTIModel, bases: Sequence[VectorArray], U: VectorArray, mu: object) -> VectorArray:
    """`bases` has one entry per mode, or one for all."""
    if not bases:
        raise ValueError('There is no reduced model yet; call reduce first.')
    order = max(map(len, bases))
    if not isinstance(U, VectorArray) or U.dim != order:
        raise ValueError(f'U must be a VectorArray of states of the last reduced model, which has order {order}.')
    states = U.to_numpy()
    if len(bases) == 1 or not len(U):
        return bases[0].lincomb(states[: len(bases[0])])
    modes = _modes_of_states(fom, len(U), mu)
    result = fom.solution_space.empty(reserve=len(U))
    for stay in np.split(np.arange(len(U)), np.flatnonzero(np.diff(modes)) + 1):
        V = bases[modes[stay[0]]]
        result.append(padded(V.lincomb(states[: len(V), stay]), fom.solution_space))
    return result


def _modes_of_states(fom: SwitchedLTIModel, count: int, mu: object) -> np.ndarray:
    values = as_dict(fom.parameters, mu)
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
    return schedule_of(fom, signal, np.zeros(fom.dim_input)).modes_on_grid()
