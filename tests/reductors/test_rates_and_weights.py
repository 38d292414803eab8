"""Rates between modes, weights on the ports, and BT with the sums of the coupled Gramians."""

import numpy as np
import pytest
import scipy.linalg as spla
from hypothesis import given
from machines import lathe
from oracles import check_bounds, dense, l2_error, relative_error, scenario, seeds, small_model

from pymor_switched import BTReductor, PBRReductor, ReductionWarning, SwitchedLTIModel, SwitchingSignal
from pymor_switched.examples import door_example
from pymor_switched.gramians.equations import Equations
from pymor_switched.gramians.small_coupled import MOST_GROUPS, SmallChain


def coupled_gramians(model, rates):
    """By one Kronecker system for all modes, in the coordinates of the state."""
    n = model.order
    F = [np.linalg.solve(dense(mode.E), dense(mode.A)) for mode in model.modes]
    G = [np.linalg.solve(dense(mode.E), dense(mode.B)) for mode in model.modes]
    chain = rates - np.diag(rates.sum(axis=1))
    L = spla.block_diag(*(np.kron(M, np.eye(n)) + np.kron(np.eye(n), M) for M in F)) + np.kron(chain.T, np.eye(n * n))
    P = np.linalg.solve(L, -np.ravel([X @ X.T for X in G]))
    Q = np.linalg.solve(L.T, -np.ravel([dense(mode.C).T @ dense(mode.C) for mode in model.modes]))
    return P.reshape(-1, n, n), Q.reshape(-1, n, n)


def hankel_values(P, Q):
    return np.sort(np.sqrt(abs(np.linalg.eigvals(P @ Q))))[::-1]


def without_mass(model):
    return model.with_(modes=[mode.with_(E=None) for mode in model.modes])


def random_rates(rng, count):
    patterns = [rng.random((count, count)) < 0.5, np.roll(np.eye(count), 1, axis=1), np.eye(count, k=-1)]
    return (
        patterns[rng.integers(3)] * (1 - np.eye(count)) * 10 ** rng.uniform(-1, 2.5) * rng.uniform(0.5, 1, (count, 1))
    )


@given(seeds)
def test_rate_matrices_against_a_kronecker_solve(seed):
    rng = np.random.default_rng(seed)
    fom, rates = small_model(seed, n=4, modes=4), random_rates(rng, 4)
    P, Q = coupled_gramians(fom, rates)
    piecewise = PBRReductor(fom, gramians='coupled', switching_rate=rates).hsv()
    assert np.allclose(piecewise, list(map(hankel_values, P, Q)), rtol=1e-5)
    summed = BTReductor(fom, gramians='coupled', switching_rate=rates, reference_mode=seed % 4).hsv()
    assert np.allclose(summed, hankel_values(P.sum(axis=0), Q.sum(axis=0)), rtol=1e-5)


@pytest.mark.parametrize('count, rtol', [(5, 1e-4), (MOST_GROUPS + 16, 0.05)])
@given(seeds)
def test_the_dense_gramians_of_a_small_model(count, rtol, seed):
    """Beyond the limit, modes are lumped. These lie on a line, so that neighbours are alike."""
    rng = np.random.default_rng(seed)
    first, last = without_mass(small_model(seed, n=3, modes=2)).modes
    shares = np.linspace(0, 1, count)
    A, B, C = ([(1 - s) * dense(getattr(first, X)) + s * dense(getattr(last, X)) for s in shares] for X in 'ABC')
    fom = SwitchedLTIModel.from_matrices(A, B, C)
    rates = random_rates(rng, count) if count == 5 else (1 - np.eye(count)) * rng.uniform(0.01, 1)
    for trans, exact in enumerate(coupled_gramians(fom, rates)):
        chain = SmallChain.of(Equations(fom._system(None), None, 0), rates, bool(trans)).solved()
        for Z, X in zip([*map(chain.of_mode, range(count)), chain.total()], [*exact, exact.sum(axis=0)], strict=True):
            assert np.linalg.norm(Z.to_numpy() @ Z.to_numpy().T - X) < rtol * np.linalg.norm(X)


def test_a_number_is_the_same_rate_to_each_other_mode():
    fom = small_model()
    by_number = PBRReductor(fom, gramians='coupled', switching_rate=3).hsv()
    generator = 1.5 * (np.ones((3, 3)) - 3 * np.eye(3))
    assert np.allclose(PBRReductor(fom, gramians='coupled', switching_rate=generator).hsv(), by_number)
    assert generator[0, 0] == -3


def test_transition_rates():
    signal = SwitchingSignal([0, 1, 3, 3.5, 4, 9], [3, 0, 1, 0, 0, 2, 1])
    expected = np.zeros((4, 4))
    expected[0, 1], expected[0, 2], expected[1, 0] = 1 / 2, 1 / 2, 1 / 2
    assert np.array_equal(signal.transition_rates(4, 5), expected)
    with pytest.raises(ValueError, match='num_modes=3'):
        signal.transition_rates(3, 5)


def test_training_follows_the_rates_and_weights():
    fom = small_model(modes=4)
    cycle = 20 * np.roll(np.eye(4), 1, axis=1)
    reductor = PBRReductor(fom, gramians='coupled', switching_rate=cycle, input_weights=[1e3, 1e-3])
    for schedule in next(reductor._reduction._builder.stages()).schedules[:3]:
        assert len(schedule.signal.modes) > 30 and np.all(np.diff(schedule.signal.modes) % 4 == 1)
        assert 1e5 < np.divide(*abs(schedule.grid_inputs).max(axis=0)) < 1e7


@pytest.mark.parametrize(
    'options, message',
    [
        ({'switching_rate': np.ones((2, 2))}, r'switching_rate has shape \(2, 2\)'),
        ({'switching_rate': -np.eye(3, k=1)}, r'switching_rate\[0, 1\] is negative'),
        ({'switching_rate': np.full((3, 3), np.nan)}, 'switching_rate'),
        ({'input_weights': [1, 2, 3]}, 'input_weights.*2 inputs'),
        ({'output_weights': [1, 0]}, 'output_weights must be positive'),
        ({'gramians': 'lyapunov'}, 'gramians'),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        BTReductor(small_model(), **{'gramians': 'coupled'} | options)


@pytest.mark.parametrize(
    'options',
    [{'switching_rate': 2}, {'gramians': 'coupled', 'scaling': 0.5}, {'gramians': 'coupled', 'enforce_lmis': 'paper'}],
)
def test_options_of_bt_without_effect(options):
    with pytest.warns(ReductionWarning, match='no effect'):
        BTReductor(small_model(), **options)


@pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
@pytest.mark.parametrize(
    'Reductor, gramians',
    [(BTReductor, 'gle'), (BTReductor, 'coupled'), *((PBRReductor, kind) for kind in ('gle', 'lyapunov', 'coupled'))],
)
def test_weights_are_a_change_of_the_units_of_the_ports(Reductor, gramians):
    fom = without_mass(small_model(n=7))
    inputs, outputs = np.array([50, 0.2]), np.array([0.01, 3])
    A, B, C = ([dense(getattr(mode, name)) for mode in fom.modes] for name in 'ABC')
    scaled = SwitchedLTIModel.from_matrices(A, [X * inputs for X in B], [outputs[:, None] * X for X in C], T=fom.T)
    weighted = Reductor(fom, gramians=gramians, input_weights=inputs, output_weights=outputs)
    plain = Reductor(scaled, gramians=gramians)
    assert np.allclose(weighted.hsv(), plain.hsv(), rtol=1e-6)
    rom, (signal, u) = weighted.reduce(3), scenario(fom)
    samples = np.sin(np.outer([3, 7], fom.times))
    errors = [
        full.output(signal, input=values) - reduced.output(signal, input=values)
        for full, reduced, values in ((fom, rom, inputs[:, None] * samples), (scaled, plain.reduce(3), samples))
    ]
    assert np.allclose(outputs[:, None] * errors[0], errors[1], atol=1e-5 * abs(errors[1]).max())
    check_bounds(fom, rom, signal, u)


@pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
@given(seeds)
def test_the_a_priori_bound_holds_with_weights(seed):
    rng = np.random.default_rng(seed)
    fom = without_mass(small_model(seed, n=5, modes=2))
    inputs, outputs = 10 ** rng.uniform(-3, 3, (2, 2))
    reductor = BTReductor(fom, input_weights=inputs, output_weights=outputs)
    rom, (signal, u) = reductor.reduce(int(rng.integers(1, 5)), pointwise_bound=False), scenario(fom)
    bound = rom.output_error_bound(signal, input=u)
    assert bound.certified and l2_error(fom, rom, signal, u) <= bound.total < np.inf


def test_one_basis_for_the_door():
    fom = door_example(200)
    reductor = BTReductor(fom, gramians='coupled')
    rom, (signal, u) = reductor.reduce(20), scenario(fom)
    assert not rom.jumps and len(reductor.V) == 20 and reductor.s is None and reductor.shifts == (0, 0)
    assert relative_error(fom, rom, signal, u) < 5e-5 and check_bounds(fom, rom, signal, u) < 3
    alone = reductor.reduce(20, pointwise_bound=False).output_error_bound(signal, input=u)
    assert not alone.certified and 'no a priori bound' in alone.reason


def test_an_unstable_reduced_mode_is_reported_and_mended():
    """The sums satisfy no mode's Lyapunov inequality, so truncation may destabilise a mode."""
    machine = lathe(3, cells=4, contact=2e6)
    reductor = BTReductor(machine.model, gramians='coupled', **machine.options)
    with pytest.warns(ReductionWarning, match='reduced mode unstable.*Galerkin'):
        roms = [reductor.reduce(r, pointwise_bound=False) for r in range(2, 16)]
    assert all(rom.stability(use_lmis=False).modes_stable for rom in roms)


def test_without_a_common_product_an_unstable_reduced_mode_is_only_reported():
    A = [np.array([[1, -4.0], [4, -3]]), np.diag([-0.1, -5])]
    fom = SwitchedLTIModel.from_matrices(A, [1, 0], np.array([1, 0]), T=1)
    with pytest.warns(ReductionWarning, match='reduced mode 0 is unstable'):
        BTReductor(fom, gramians='coupled', switching_rate=0.01).reduce(1)
