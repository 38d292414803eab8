import pickle

import numpy as np
import pytest
from pymor.tools.random import new_rng

from pymor_switched import SwitchingSignal


def test_right_continuous_immutable_function():
    times = np.array([0.4, 1.1])
    q = SwitchingSignal(times, [0, 3, 1])
    assert q(np.array([[0.0], [0.39], [0.4], [1.1], [9]])).tolist() == [[0], [0], [3], [1], [1]]
    times[0] = 0.0
    assert q.switch_times[0] == 0.4 and q == pickle.loads(pickle.dumps(q)) != SwitchingSignal([0.4], [0, 3])
    with pytest.raises(ValueError, match='read-only'):
        q.modes[0] = 2


def test_random_follows_pymors_generator_and_the_dwell_time():
    signals = []
    for seed in (1, 1, 2):
        with new_rng(seed):
            signals.append(SwitchingSignal.random(3, 10, 30, min_dwell_time=0.3))
    assert signals[0] == signals[1] != signals[2]
    assert np.diff([0, *signals[0].switch_times, 10]).min() >= 0.3 and np.all(np.diff(signals[0].modes))


def test_periodic_and_samples():
    assert SwitchingSignal.periodic([2, 0], [1, 0.5], 3) == SwitchingSignal([1, 1.5, 2.5], [2, 0, 2, 0])
    assert SwitchingSignal.from_samples([0, 1, 2, 3], [1, 1, 0, 0]) == SwitchingSignal([2], [1, 0])


@pytest.mark.parametrize(
    'call, message',
    [
        (lambda: SwitchingSignal([2, 1], [0, 1, 0]), 'strictly increasing'),
        (lambda: SwitchingSignal([1], [0]), 'one longer'),
        (lambda: SwitchingSignal([np.nan], [0, 1]), 'NaN'),
        (lambda: SwitchingSignal([1], [0, 0.5]), 'integers'),
        (lambda: SwitchingSignal([1], [0, -1]), 'integers'),
        (lambda: SwitchingSignal.random(2, 1, 10, 0.5), 'min_dwell_time'),
        (lambda: SwitchingSignal.periodic([0, 1], 0, 1), 'dwell_times'),
    ],
)
def test_bad_signals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
