import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg as spla
from oracles import dense, exact_output, small_model
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper, ImplicitMidpointTimeStepper
from pymor.analyticalproblems.functions import ConstantFunction, ExpressionFunction, GenericFunction
from pymor.bindings.scipy import ScipyLUSolveSolver
from pymor.models.iosys import LTIModel
from pymor.parameters.base import Mu
from pymor.parameters.functionals import ProjectionParameterFunctional

from pymor_switched import RadauTimeStepper, SwitchedLTIModel, SwitchingSignal
from pymor_switched.examples import black_scholes_example, door_example, synthetic_example
from pymor_switched.linalg import pencil
from pymor_switched.simulation.tableau import TABLEAUS

SIGNAL = SwitchingSignal([0.3141, 0.31415, 1.0, 1.4142, 2.0], [0, 2, 1, 0, 2, 1])
AMPLITUDES = np.array([[1, 0.0], [0.5, 2]])
ORDERS = [(ImplicitEulerTimeStepper, 1), (ImplicitMidpointTimeStepper, 2), (RadauTimeStepper, 5)]


def wave(t):
    return AMPLITUDES @ [np.sin(3 * t), np.cos(3 * t)]


def jumping_model(**kwargs):
    return small_model(
        jumps={(0, 2): np.diag(np.arange(6.0) / 3), (2, 1): np.eye(6)[::-1]}, initial_data=np.arange(6), **kwargs
    )


@pytest.mark.parametrize('stepper, order', ORDERS)
@pytest.mark.parametrize('solver', [None, ScipyLUSolveSolver()], ids=['propagators', 'real solves'])
def test_order_of_convergence(stepper, order, solver):
    errors = []
    for nt in (40, 160):
        model = jumping_model(time_stepper=stepper(nt, solver=solver))
        errors.append(abs(model.output(SIGNAL, input=wave) - exact_output(model, SIGNAL, AMPLITUDES, 3)).max())
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(
    'model', [synthetic_example(50), black_scholes_example(100), door_example(410)], ids=lambda m: m.name
)
def test_default_stepper_against_matrix_exponentials(model):
    signal, amplitudes = SwitchingSignal.random(model.num_modes, model.T, 5), np.eye(2)[[0] * model.dim_input]
    exact = exact_output(model, signal, amplitudes, 2)
    y = model.output(signal, input=lambda t: [np.sin(2 * t)] * model.dim_input)
    assert np.linalg.norm(y - exact) < 1e-4 * np.linalg.norm(exact)


@pytest.mark.parametrize('solver', [None, ScipyLUSolveSolver()])
def test_modes_of_different_order(solver):
    modes = [small_model(0, n=3).modes[0], small_model(1, n=5).modes[0]]
    model = SwitchedLTIModel(
        modes,
        {(0, 1): np.eye(5, 3), (1, 0): np.ones((3, 5))},
        2,
        RadauTimeStepper(100, solver),
        [np.ones(3), np.arange(5.0)],
    )
    signal = SwitchingSignal([0.5, 1.234], [1, 0, 1])
    assert np.allclose(model.output(signal, input=wave), exact_output(model, signal, AMPLITUDES, 3), atol=1e-7)
    X = model.solve(signal, input=wave).to_numpy()
    assert X.shape == (5, 101) and not X[3:, 25:62].any() and X[3:, 62].all()


@pytest.mark.parametrize('stepper', [stepper for stepper, _ in ORDERS])
def test_one_mode_agrees_with_pymor(stepper):
    model, u = small_model(time_stepper=stepper(50), initial_data=np.ones(6)), '[sin(t[0]), 1]'
    lti = model.modes[1].with_(T=2, time_stepper=stepper(50), initial_data=model.initial_data)
    assert np.allclose(model.solve(1, input=u).to_numpy(), lti.solve(input=u).to_numpy(), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    'u',
    [
        '[t[0], 2]',
        ['t[0]', 2],
        ExpressionFunction('[t[0], 2]', variable='t'),
        lambda t: (t if t > 0 else 0, 2),
        GenericFunction(lambda t: np.array([t[0], 2]), shape_range=(2,)),
        np.array([np.linspace(0, 2, 1001), np.full(1001, 2)]),
    ],
)
def test_forms_of_input(u):
    model = small_model()
    assert np.allclose(model.output(SIGNAL, input=u), model.output(SIGNAL, input=lambda t: [t, 2]), rtol=0, atol=1e-12)


def test_forms_of_constant_input_and_of_mu():
    model, u = small_model(), np.array([1.0, 2])
    y = exact_output(model, SwitchingSignal([], [2]), np.array([[0, 1], [0, 2.0]]), 0)
    for mu in (
        2,
        np.int64(2),
        [2],
        {'mode': 2},
        Mu(mode=2),
        SwitchingSignal([0.0, 7], [0, 2, 1]),
        model.parameters.parse(2),
    ):
        assert np.allclose(model.output(mu, input=u), y)
    for constant in ([1, 2], '[1, 2]', ConstantFunction(u.copy())):
        assert np.allclose(model.compute(output=True, mu=2, input=constant)['output'], y)
    assert np.allclose(model.output(Mu(mode=2, input=[1, 2])), y) and u.flags.writeable
    assert np.allclose(door_example(9).output(0, input='sin(t[0])'), door_example(9).output(0, input=np.sin))


def test_a_huge_entry_does_not_spoil_split_steps():
    K = 60 * (1.5 * np.eye(60, k=-1) - 2 * np.eye(60) + 0.5 * np.eye(60, k=1))
    outputs = []
    for penalty in (1, 1e20):
        A = [spla.block_diag(-penalty, speed * K) for speed in (1, 2)]
        model = SwitchedLTIModel.from_matrices(
            A, np.eye(61)[10], np.eye(61)[16], T=1, time_stepper=RadauTimeStepper(20)
        )
        outputs.append(model.output(SwitchingSignal([0.125, 0.325], [0, 1, 0]), input=60))
    assert np.allclose(*outputs, rtol=0, atol=1e-12)


def test_parametric_modes():
    base = small_model()
    model = base.with_(modes=[mode.with_(A=mode.A * ProjectionParameterFunctional('speed')) for mode in base.modes])
    assert dict(model.parameters) == {'mode': 1, 'speed': 1}
    for speed in (1, 3):
        fixed = base.with_(
            modes=[LTIModel.from_matrices(speed * dense(m.A), *map(dense, (m.B, m.C, m.D, m.E))) for m in base.modes]
        )
        assert np.allclose(model.output({'mode': SIGNAL, 'speed': speed}, input=wave), fixed.output(SIGNAL, input=wave))
    with pytest.raises(ValueError, match='speed'):
        model.output(SIGNAL, input=wave)


def test_factorisations_are_reused(monkeypatch):
    calls, original = [], pencil.invert_matrix
    monkeypatch.setattr(pencil, 'invert_matrix', lambda matrix: calls.append(1) or original(matrix))
    model = door_example(500).with_(time_stepper=RadauTimeStepper(50))
    for _ in range(2):
        model.output(SwitchingSignal.periodic([0, 1], 0.5, 5), input=1)
    assert len(calls) == 4


def test_output_stores_no_trajectory():
    model = synthetic_example(5000).with_(time_stepper=ImplicitEulerTimeStepper(500))
    tracemalloc.start()
    model.output(SwitchingSignal([3.33], [0, 1]), input=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * 500 * 8 / 5


def test_pickling_and_caching():
    model = door_example(500).with_(time_stepper=RadauTimeStepper(10))
    signal = SwitchingSignal([1.23], [0, 1])
    y = model.output(signal, input=1)
    copy = pickle.loads(pickle.dumps(model))
    copy.enable_caching('memory')
    assert np.array_equal(copy.output(signal, input=1), y) and not np.array_equal(copy.output(0, input=1), y)
    assert np.allclose(copy.output(signal, input=lambda t: 2), 2 * y)


@pytest.mark.parametrize('name', TABLEAUS)
def test_what_the_bounds_assume_of_the_methods(name):
    tableau = TABLEAUS[name]
    BA = tableau.b[:, None] * tableau.A
    assert np.linalg.eigvalsh(BA + BA.T - np.outer(tableau.b, tableau.b))[0] > -1e-15
    x = np.geomspace(1e-4, 1, 40)[:, None]
    z = -x + 1j * np.append(np.linspace(0, 12, 500), np.geomspace(12, 1e6, 50))
    R = 1 + z * (np.linalg.inv(np.eye(len(BA)) - z[..., None, None] * tableau.A).sum(axis=-1) @ tableau.b)
    assert np.all(abs(R) <= 1 / (1 + tableau.damping * x) + 1e-13)
