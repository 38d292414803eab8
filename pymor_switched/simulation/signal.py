"""Switching signals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pymor.analyticalproblems.functions import Function
from pymor.parameters.base import Mu
from pymor.tools.random import get_rng

from pymor_switched.linalg.checks import positive_number, real_array, whole_number

AT_THE_END = 1e-14
"""A periodic switch this close to `T`, relatively, is at `T` but for rounding, and is left out."""


class SwitchingSignal(Function):
    """The active mode as a piecewise constant, right-continuous function of time.

    Parameters
    ----------
    switch_times
        The strictly increasing, non-negative times of the switches.
    modes
        The modes, counted from 0: the first one, and then the one after each switch.

    Examples
    --------
    >>> q = SwitchingSignal([0.4, 1.1], [0, 3, 1])
    >>> q.mode_at([0., 0.4, 2.]).tolist()
    [0, 3, 1]
    """

    dim_domain = 1
    shape_range = (1,)

    def __init__(self, switch_times: Sequence[float] | np.ndarray, modes: Sequence[int] | np.ndarray) -> None:
        times = increasing_times(switch_times, 'switch_times')
        indices = _mode_numbers(modes)
        if len(indices) != len(times) + 1:
            raise ValueError(
                f'modes must be one longer than switch_times, but there are {len(indices)} modes and '
                f'{len(times)} times. Start modes with the mode before the first switch.'
            )
        times.setflags(write=False)
        indices.setflags(write=False)
        self.switch_times = times
        self.modes = indices

    @classmethod
    def random(cls, num_modes: int, T: float, num_switches: int, min_dwell_time: float = 0) -> 'SwitchingSignal':
        """Draw switches uniformly from `(0, T)` with pyMOR's generator; each leads to another mode, if there is one.

        All stays, the first and the last included, are at least `min_dwell_time` long.
        """
        num_modes = whole_number(num_modes, 'num_modes')
        num_switches = whole_number(num_switches, 'num_switches', 0)
        dwell = positive_number(min_dwell_time, 'min_dwell_time', or_zero=True)
        slack = positive_number(T, 'T') - (num_switches + 1) * dwell
        if slack < 0:
            raise ValueError(
                f'{num_switches + 1} stays of min_dwell_time={dwell} do not fit into T={T}; '
                'lower min_dwell_time or num_switches.'
            )
        rng = get_rng()
        times = np.sort(rng.uniform(0, slack, num_switches)) + dwell * np.arange(1, num_switches + 1)
        moves = np.append(rng.integers(num_modes), rng.integers(1, max(num_modes, 2), num_switches))
        return cls(times, np.cumsum(moves) % num_modes)

    @classmethod
    def periodic(cls, modes: Sequence[int], dwell_times: float | Sequence[float], T: float) -> 'SwitchingSignal':
        """Cycle through `modes` until `T`. `dwell_times` is one length for all stays, or one per entry of `modes`."""
        cycle = _mode_numbers(modes)
        dwell = real_array(dwell_times, 'dwell_times')
        T = positive_number(T, 'T')
        if not len(cycle) or dwell.shape not in ((), cycle.shape) or np.any(dwell <= 0):
            raise ValueError('dwell_times must be one positive number, or one for each entry of the non-empty modes.')
        ends = np.cumsum(np.broadcast_to(dwell, cycle.shape))
        times = (ends[-1] * np.arange(np.ceil(T / ends[-1]))[:, None] + ends).ravel()
        times = times[times < T * (1 - AT_THE_END)]
        return cls(times, np.resize(cycle, len(times) + 1))

    @classmethod
    def from_samples(cls, times: Sequence[float] | np.ndarray, modes: Sequence[int] | np.ndarray) -> 'SwitchingSignal':
        """The signal that holds `modes[k]` from `times[k]` until the next sample."""
        times = increasing_times(times, 'times')
        indices = _mode_numbers(modes)
        if len(times) != len(indices) or not len(times):
            raise ValueError(
                f'times and modes must be equally long and not empty, but have {len(times)} and {len(indices)} entries.'
            )
        changes = np.flatnonzero(np.diff(indices)) + 1
        return cls(times[changes], indices[np.append(0, changes)])

    def mode_at(self, t: ArrayLike) -> np.ndarray:
        """The modes at the times `t`, in an array of the same shape."""
        return self.modes[np.searchsorted(self.switch_times, np.asarray(t), side='right')]

    def transition_rates(self, num_modes: int, T: float) -> np.ndarray:
        """The `switching_rate` for which this signal is typical.

        Entry `[i, j]` is the number of switches from `i` to `j` up to the time `T`, over the time spent in `i`. A mode
        in which no time is spent has no rates.
        """
        num_modes = whole_number(num_modes, 'num_modes')
        T = positive_number(T, 'T')
        if self.modes.max() >= num_modes:
            raise ValueError(f'The signal names mode {self.modes.max()}, so num_modes={num_modes} is too small.')
        times = self.switch_times[(self.switch_times > 0) & (self.switch_times <= T)]
        starts = np.append(0, times)
        modes = self.mode_at(starts)
        counts = np.zeros((num_modes, num_modes))
        np.add.at(counts, (modes[:-1], modes[1:]), 1)
        np.fill_diagonal(counts, 0)
        spent = np.bincount(modes, np.diff(starts, append=T), num_modes)
        return counts / np.where(spent > 0, spent, np.inf)[:, None]

    def evaluate(self, x: ArrayLike, mu: Mu | None = None) -> np.ndarray:
        x = np.atleast_1d(x)
        return self.mode_at(x if x.shape[-1] == 1 else x[..., None])

    def _cache_key_reduce(self) -> tuple[np.ndarray, np.ndarray]:
        return self.switch_times, self.modes

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, SwitchingSignal)
            and np.array_equal(self.switch_times, other.switch_times)
            and np.array_equal(self.modes, other.modes)
        )

    def __hash__(self) -> int:
        return hash((self.switch_times.tobytes(), self.modes.tobytes()))

    def __str__(self) -> str:
        return f'SwitchingSignal({len(self.switch_times)} switches)'


def as_signal(value: object, num_modes: int) -> SwitchingSignal:
    """The value of the parameter `mode` as a signal that names existing modes only."""
    if not isinstance(value, SwitchingSignal):
        modes = np.ravel(np.asarray(value))
        if callable(value) or isinstance(value, str) or modes.size != 1:
            raise TypeError(
                'mode must be a SwitchingSignal or one integer, so that the times of the switches are '
                'known; SwitchingSignal.from_samples converts sampled values.'
            )
        value = SwitchingSignal([], modes)
    if value.modes.max() >= num_modes:
        raise ValueError(
            f'The signal names mode {value.modes.max()}, but the model has the modes 0 to '
            f'{num_modes - 1} only. Modes count from 0.'
        )
    return value


def increasing_times(values: object, name: str) -> np.ndarray:
    times = np.atleast_1d(real_array(values, name))
    if times.ndim != 1:
        raise ValueError(f'{name} has shape {times.shape}; pass a flat sequence.')
    if len(unsorted := np.flatnonzero(np.diff(times) <= 0)):
        raise ValueError(
            f'{name} must be strictly increasing, but {times[unsorted[0] + 1]} follows '
            f'{times[unsorted[0]]}; sort them and drop repeats.'
        )
    if len(times) and times[0] < 0:
        raise ValueError(f'{name} starts at {times[0]}, but time starts at 0; shift or drop the negative times.')
    return times


def _mode_numbers(values: object) -> np.ndarray:
    modes = np.atleast_1d(real_array(values, 'modes'))
    if modes.ndim != 1 or np.any(modes < 0) or np.any(modes != np.round(modes)):
        raise ValueError(f'modes must be a flat sequence of integers, counted from 0, not {modes}.')
    return modes.astype(int)
