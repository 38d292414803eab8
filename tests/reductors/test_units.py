"""Results must not depend on the units of the states, of the equations and of time, nor on the storage."""

import warnings

import numpy as np
import pytest
import scipy.linalg as spla
import scipy.signal
import scipy.sparse as sps
from hypothesis import given
from oracles import check_bounds, dense, scenario, seeds, small_model
from pymor.operators.numpy import NumpyMatrixOperator
from random_cases import in_other_units, matrices_of, random_model, random_scenario, rebuilt

from pymor_switched import BTReductor, PBRReductor, RadauTimeStepper, SwitchedLTIModel, SwitchingSignal
from pymor_switched.examples import black_scholes_example, door_example, synthetic_example, two_rooms_example

pytestmark = pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')


def assert_same_values(first, second, rtol=1e-6):
    for ours, theirs in zip(first, second, strict=True):
        count = min(len(ours), len(theirs))
        assert abs(ours[:count] - theirs[:count]).max() <= rtol * ours[0]


@pytest.mark.slow
@given(seeds)
def test_units_of_the_states_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    fom, scale = random_model(rng)
    other, X = in_other_units(rng, fom)
    signal, u = random_scenario(rng, fom, scale)
    y, states = fom.output(signal, input=u), fom.solve(signal, input=u).to_numpy()
    assert abs(other.output(signal, input=u) - y).max() <= 1e-9 * abs(y).max()
    assert abs(X @ other.solve(signal, input=u).to_numpy() - states).max() <= 1e-8 * abs(states).max()
    reductor = PBRReductor(other, gramians='lyapunov')
    assert_same_values(PBRReductor(fom, gramians='lyapunov').hsv(), reductor.hsv(), rtol=1e-5)  # the root of 1e-10
    rom = reductor.reduce(3)
    reduced, bound = rom.output(signal, input=u, return_error_estimate=True)
    assert rom.error_estimator.certified and np.all(abs(y - reduced) <= bound)


@pytest.mark.slow
@given(seeds)
def test_unit_of_time_and_storage_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    fom, unit = random_model(rng, 'convection')[0], 10 ** rng.uniform(-8, 8)
    A, B, C, D, E, x0 = matrices_of(fom)
    A, E = [M.toarray() / unit for M in A], [sps.coo_array(M) for M in E]
    other = rebuilt(fom, A, [M / unit for M in B], C, D, E, x0).with_(T=fom.T * unit)
    signals = [SwitchingSignal(np.array([0.31, 0.7]) * model.T, [0, 1, 0]) for model in (fom, other)]
    u = np.ones(fom.dim_input)
    y = fom.output(signals[0], input=u)
    assert abs(other.output(signals[1], input=u) - y).max() <= 1e-9 * abs(y).max()
    reductor = PBRReductor(other, gramians='coupled')
    assert_same_values(PBRReductor(fom, gramians='coupled').hsv(), reductor.hsv())
    check_bounds(other, reductor.reduce(4), signals[1], u)


@pytest.mark.slow
@pytest.mark.parametrize('pattern, equations', [('random', 'similar'), ('graded', 'unscaled'), ('halves', 'congruent')])
@pytest.mark.parametrize(
    'fom, gramians',
    [
        (synthetic_example(500), 'gle'),
        (black_scholes_example(450), 'coupled'),
        (door_example(2500), 'gle'),
        (two_rooms_example(0.9), 'gle'),
    ],
    ids=lambda value: getattr(value, 'name', value),
)
def test_sparse_models_in_other_units(fom, gramians, pattern, equations):
    fom = fom.with_(time_stepper=RadauTimeStepper(40))
    other, X = in_other_units(np.random.default_rng(0), fom, pattern, equations)
    ours, theirs, (signal, u) = (
        PBRReductor(other, gramians=gramians),
        PBRReductor(fom, gramians=gramians),
        scenario(fom, 3),
    )
    assert_same_values(theirs.hsv(), ours.hsv())
    assert check_bounds(fom, ours.reduce(4), signal, u) < 1.5
    lifted = [r.reconstruct(r.reduce(4, pointwise_bound=False).solve(signal, input=u), signal) for r in (ours, theirs)]
    assert abs(X @ lifted[0].to_numpy() - lifted[1].to_numpy()).max() < 1e-3 * lifted[1].sup_norm().max()


@pytest.mark.parametrize('order, hertz', [(3, 50), (6, 2e4), (10, 1e9)])
def test_filters_in_companion_form(order, hertz):
    def realization(cutoff):
        return scipy.signal.tf2ss(*scipy.signal.cheby1(order, 1, cutoff, analog=True))[:3]

    A, B, C = realization(1)
    P, Q = spla.solve_continuous_lyapunov(A, -B @ B.T), spla.solve_continuous_lyapunov(A.T, -C.T @ C)
    fom = SwitchedLTIModel.from_matrices(*realization(2 * np.pi * hertz), T=10 / hertz)
    reductor = BTReductor(fom)
    assert np.allclose(reductor.hsv(), np.sort(np.sqrt(np.linalg.eigvals(P @ Q).real))[::-1], rtol=1e-6)
    assert check_bounds(fom, reductor.reduce(order - 1), 0, 1) < 1.5 and fom.stability().arbitrary_switching


def test_bases_factors_products_and_files_are_in_the_users_coordinates(tmp_path):
    fom = small_model(n=8, modes=2)
    fom = fom.with_(modes=[mode.with_(E=fom.modes[0].E) for mode in fom.modes])
    other, X = in_other_units(np.random.default_rng(1), fom, 'random', 'similar')
    product = NumpyMatrixOperator(X.T @ dense(fom.modes[0].E) @ X)
    with warnings.catch_warnings(action='error'):
        reductor = PBRReductor(other, gramians='lyapunov', product=product)
        reductor.hsv()
    rom = reductor.reduce(5)
    V, W = reductor.V[1].to_numpy(), reductor.W[1].to_numpy()
    assert np.allclose(W.T @ dense(other.modes[1].A) @ V, dense(rom.modes[1].A))
    ours = X @ reductor.gramian_factors()[0][0].to_numpy()
    theirs = PBRReductor(fom, gramians='lyapunov').gramian_factors()[0][0].to_numpy()
    assert np.allclose(ours @ ours.T, theirs @ theirs.T)
    other.to_mat_file(tmp_path / 'model.mat')
    assert np.array_equal(
        dense(SwitchedLTIModel.from_mat_file(tmp_path / 'model.mat').modes[0].A), dense(other.modes[0].A)
    )


def test_equations_in_another_order_than_their_states():
    fom = door_example(2100).with_(time_stepper=RadauTimeStepper(20))
    A, B, C, D, E, x0 = matrices_of(fom)
    rows = np.random.default_rng(0).permutation(fom.order)
    other = rebuilt(fom, *([M[rows] for M in matrices] for matrices in (A, B)), C, D, [M[rows] for M in E], x0)
    assert check_bounds(fom, PBRReductor(other, gramians='coupled').reduce(4), *scenario(fom, 3)) < 1.5
