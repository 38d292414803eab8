"""Each option makes a difference, or says that it does not."""

import pickle
import warnings

import numpy as np
import pytest
from oracles import check_bounds, dense, relative_error, scenario, small_model
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parallel.dummy import DummyPool
from pymor.parameters.functionals import ProjectionParameterFunctional
from random_cases import in_other_units

from pymor_switched import BTReductor, GLESolver, PBRReductor, RadauTimeStepper, ReductionWarning, SwitchedLTIModel
from pymor_switched.examples import door_example, synthetic_example, two_rooms_example

BOTH = pytest.mark.parametrize('Reductor', [BTReductor, PBRReductor])
QUIET = pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
SYNTHETIC = synthetic_example(40)
ONE_MODE = SYNTHETIC.with_(modes=SYNTHETIC.modes[:1])
IDENTITY = NumpyMatrixOperator(np.eye(40))


@QUIET
@BOTH
@pytest.mark.parametrize('projection', ['bfsr', 'biorth'])
@pytest.mark.parametrize(
    'fom',
    [
        two_rooms_example(1.5),
        small_model(n=12, initial_data=np.ones(12)),
        in_other_units(np.random.default_rng(0), door_example(60), 'random', 'similar')[0],
    ],
    ids=['switching E', 'dense', 'uneven units'],
)
def test_projections_below_the_full_order(Reductor, projection, fom):
    reductor, (signal, u) = Reductor(fom), scenario(fom, 3)
    balanced = reductor.reduce(5, pointwise_bound=False)
    rom = reductor.reduce(5, projection=projection)
    V, W = (reductor.V, reductor.W) if Reductor is BTReductor else (reductor.V[0], reductor.W[0])
    assert relative_error(balanced, rom, signal, u) < 1e-7 and np.allclose(V.gramian(), np.eye(5))
    assert np.allclose(W.gramian() if projection == 'bfsr' else dense(rom.modes[0].E), np.eye(5))
    assert np.allclose(fom.modes[0].E.apply2(W, V), dense(rom.modes[0].E), atol=1e-7)


@pytest.mark.parametrize(
    'call, name',
    [
        (lambda: PBRReductor(SYNTHETIC, switching_rate=2), 'switching_rate'),
        (lambda: PBRReductor(ONE_MODE, gramians='coupled', switching_rate=2), 'switching_rate'),
        (lambda: PBRReductor(SYNTHETIC, gramians='lyapunov', scaling=0.5), 'scaling'),
        (lambda: PBRReductor(SYNTHETIC, gramians='coupled', scaling='paper'), 'scaling'),
        (lambda: BTReductor(ONE_MODE, scaling=0.5), 'scaling'),
        (lambda: PBRReductor(SYNTHETIC, gramians='coupled', tighten=False), 'tighten'),
        (lambda: PBRReductor(SYNTHETIC, None, GLESolver(method='stationary'), 'coupled'), 'method'),
        (lambda: BTReductor(SYNTHETIC, initial_weight=1), 'initial_weight'),
        (lambda: BTReductor(SYNTHETIC, solver=GLESolver(product=2 * IDENTITY), product=IDENTITY), 'product'),
    ],
)
def test_options_without_effect_warn(call, name):
    with pytest.warns(ReductionWarning, match=f'{name} has no effect') as caught:
        call()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    'call, name',
    [
        (lambda: PBRReductor(SYNTHETIC, tighten='no'), 'tighten'),
        (lambda: PBRReductor(SYNTHETIC, gramians='markov'), 'gramians'),
        (lambda: PBRReductor(SYNTHETIC, pool=2), 'pool'),
        (lambda: BTReductor(SYNTHETIC, reference_mode=2), 'reference_mode'),
        (lambda: BTReductor(SYNTHETIC).reduce(2, pointwise_bound='off'), 'pointwise_bound'),
        (lambda: BTReductor(SYNTHETIC).reduce(2, projection='qr'), 'projection'),
        (lambda: SYNTHETIC.stability(use_lmis='no'), 'use_lmis'),
        (lambda: SYNTHETIC.output(0, input=1, bounds=True), 'bounds'),
        (lambda: RadauTimeStepper(5, solver='lu'), 'solver'),
    ],
)
def test_bad_options_are_named(call, name):
    with pytest.raises((ValueError, TypeError), match=name):
        call()


@QUIET
def test_options_that_apply_change_the_result_in_silence():
    fom = small_model(n=10, initial_data=np.ones(10))
    fom = fom.with_(modes=[mode.with_(E=None) for mode in fom.modes], initial_data=fom.initial_data)
    for Reductor, base, changes in [
        (BTReductor, {}, {'reference_mode': 1, 'scaling': 1e-3, 'enforce_lmis': False, 'initial_weight': 3}),
        (PBRReductor, {}, {'gramians': 'lyapunov', 'scaling': 'paper', 'initial_weight': 3}),
        (PBRReductor, {'gramians': 'coupled'}, {'switching_rate': 0.1, 'initial_weight': 3}),
    ]:
        before = np.ravel(Reductor(fom, **base).hsv())
        for name, value in changes.items():
            with warnings.catch_warnings(action='error'):
                reductor = Reductor(fom, **base | {name: value})
            assert not np.allclose(np.ravel(reductor.hsv()), before, rtol=1e-3), name


def test_an_attribute_that_is_set_later_takes_effect():
    fom = door_example(40)
    reductor = PBRReductor(fom)
    reductor.reduce(3)
    reductor.gramians = 'coupled'
    assert np.array_equal(reductor.hsv()[0], PBRReductor(fom, gramians='coupled').hsv()[0])
    assert (reductor.switching_rate, reductor.s) == (2, None)
    reductor.switching_rate = -1
    with pytest.raises(ValueError, match='switching_rate'):
        reductor.hsv()


@BOTH
def test_pickled_reductors_keep_their_gramians_and_bases(Reductor, monkeypatch):
    fom = synthetic_example(450).with_(time_stepper=RadauTimeStepper(50))
    reductor, (signal, u) = Reductor(fom, pool=DummyPool()), scenario(fom, 3)
    U = reductor.reduce(4).solve(signal, input=u)
    copy = pickle.loads(pickle.dumps(reductor))
    monkeypatch.setattr(GLESolver, 'solve', lambda *_: pytest.fail('solved again'))
    assert np.array_equal(copy.reconstruct(U, signal).to_numpy(), reductor.reconstruct(U, signal).to_numpy())
    assert check_bounds(fom, copy.reduce(6), signal, u) < 1.5


def test_the_reduced_model_takes_the_mu_that_it_was_made_for():
    fom = SYNTHETIC.with_(modes=[mode.with_(A=mode.A * ProjectionParameterFunctional('k')) for mode in SYNTHETIC.modes])
    signal = scenario(SYNTHETIC)[0]
    reductor = PBRReductor(fom, {'k': 2})
    rom = reductor.reduce(6)
    for mu in {'mode': signal, 'k': 2}, fom.parameters.parse({'mode': 1, 'k': 2}):
        assert check_bounds(fom, rom, mu, 1) < 1.5 and rom.stability(mu).modes_stable
    with pytest.raises(ValueError, match='k = 3.*new reductor'):
        rom.output({'mode': signal, 'k': 3}, input=1)
    with pytest.raises(ValueError, match='new reductor'):
        reductor.reduce_for([({'mode': signal, 'k': 3}, 1)], 1e-3)


def test_initial_data_of_a_mode_are_not_dropped_in_silence():
    mode = SYNTHETIC.modes[0].with_(T=1, time_stepper=RadauTimeStepper(5), initial_data=SYNTHETIC.solution_space.ones())
    with pytest.warns(ReductionWarning, match='initial_data'):
        SwitchedLTIModel([mode])
