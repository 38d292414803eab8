import pickle

import numpy as np
import pytest
from oracles import check_bounds
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.analyticalproblems.functions import ExpressionFunction

from pymor_switched import BTReductor, RadauTimeStepper, StepInput, SwitchedLTIModel, SwitchingSignal
from pymor_switched.examples import synthetic_example

LAG = SwitchedLTIModel.from_matrices([-1, -1], [[1, 1]], 1, D=[[0.5, 0]], T=1, time_stepper=RadauTimeStepper(30))


def response(start, gain=1):
    """Of the lag's state to a step at `start`."""
    return gain * np.maximum(1 - np.exp(start - LAG.times), 0)


@pytest.mark.parametrize('time', [0.3, 0.7, 0.1 + 0.2, 0.4567, 0.0, 1.0, 5.0])
def test_step_input_is_exact_and_right_continuous(time):
    y = LAG.output(0, input=StepInput([time], [[0, 2], [1, 1]]))[0]
    assert np.allclose(y, response(time, 2) + response(0) + (LAG.times >= time - 1e-15), rtol=0, atol=1e-10)


@pytest.mark.parametrize('u', [lambda t: [0, t >= 0.3], lambda t: [0, t > 0.3], '[0, (t[0] >= 0.3) * 1.]'])
def test_callables_are_read_on_the_side_of_the_step(u):
    assert np.allclose(LAG.output(0, input=u)[0], response(0.3), rtol=0, atol=1e-10)


def test_callable_that_jumps_at_a_switch():
    y = LAG.output(SwitchingSignal([0.4567], [0, 1]), input=lambda t: [0, t >= 0.4567])[0]
    assert np.allclose(y, response(0.4567), rtol=0, atol=1e-10)
    euler = LAG.with_(time_stepper=ImplicitEulerTimeStepper(10)).output(0, input=lambda t: [0, t >= 0.3])[0]
    assert not euler[:4].any() and euler[4] == pytest.approx(0.1 / 1.1)


def test_step_inputs_within_other_inputs():
    step = StepInput([0.4567], [0, 1])
    for u in [0, step], ['0 * t[0]', step], [0, ExpressionFunction('[1 + 0 * x[0]]') * step]:
        assert np.allclose(LAG.output(0, input=u)[0], response(0.4567), rtol=0, atol=1e-10)


def test_bounds_caches_and_pickles():
    fom = synthetic_example(60).with_(initial_data=np.ones(60))
    values = np.array([1.0, -2, 0])
    u, rom = StepInput([3.333, 7], values), BTReductor(fom).reduce(6)
    assert check_bounds(fom, rom, SwitchingSignal([3.333], [0, 1]), pickle.loads(pickle.dumps(u))) < 1.5
    rom.enable_caching('memory')
    assert not np.array_equal(rom.output(0, input=u), rom.output(0, input=StepInput([3.4, 7], values)))
    assert values.flags.writeable


@pytest.mark.parametrize(
    'call, message',
    [
        (lambda: StepInput([1, 2], [0, 1]), r'\(dim_input, 3\)'),
        (lambda: StepInput([1, 2], np.ones((3, 2))), 'transpose'),
        (lambda: StepInput([2, 1], [0, 1, 2]), 'increasing'),
        (lambda: StepInput([1], [0, np.nan]), 'NaN'),
        (lambda: LAG.output(0, input=StepInput([1], [0, 1])), '2 are needed'),
    ],
)
def test_bad_step_inputs(call, message):
    with pytest.raises(ValueError, match=message):
        call()
