"""Insulated bodies, circuits and structures in SI units."""

import numpy as np
import pytest
import scipy.linalg as spla
import scipy.sparse as sps
from boost_converter import SUPPLY, boost, pulses
from insulated_mould import ROOM, cycles, mould
from oracles import check_bounds, l2_error, relative_error, scenario, small_model
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper, ImplicitMidpointTimeStepper
from pymor.models.iosys import SecondOrderModel
from random_cases import matrices_of, rebuilt
from vibrating_mast import GUSTS, damper_signal, mast

from pymor_switched import BTReductor, PBRReductor, RadauTimeStepper, SwitchedLTIModel, UnstableError

REDUCTORS = {
    'bt': BTReductor,
    'gle': PBRReductor,
    'lyapunov': lambda fom, **options: PBRReductor(fom, gramians='lyapunov', **options),
    'coupled': lambda fom, **options: PBRReductor(fom, gramians='coupled', **options),
}


def shifted(model, rate):
    return model.with_(modes=[mode.with_(A=(mode.A + rate * mode.E).assemble()) for mode in model.modes])


def share_of_bound(fom, rom, signal, u):
    check_bounds(fom, rom, signal, u)
    return rom.estimate_output_error(signal, input=u).max() / abs(fom.output(signal, input=u)).max()


@pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
@pytest.mark.parametrize('kind', REDUCTORS)
def test_the_gramians_are_those_of_the_shifted_model(kind):
    fom = small_model(n=5)
    fom = fom.with_(modes=[mode.with_(E=fom.modes[0].E) for mode in fom.modes])
    discounted = REDUCTORS[kind](fom, discount=0.7)
    assert np.allclose(discounted.hsv(), REDUCTORS[kind](shifted(fom, -0.7)).hsv(), rtol=1e-6)
    assert not np.allclose(discounted.hsv(), REDUCTORS[kind](fom).hsv(), rtol=1e-2)
    # The model itself is not shifted.
    assert relative_error(fom, discounted.reduce(5), *scenario(fom)) < 1e-8


def test_hankel_values_of_an_integrator_against_scipy():
    A, B, C = np.array([[0, 1.0], [0, -3]]), np.array([[0], [1.0]]), np.array([[1.0, 0]])
    fom = SwitchedLTIModel.from_matrices([A], B, C, T=4)
    F = A - np.eye(2) / 4
    P, Q = spla.solve_continuous_lyapunov(F, -B @ B.T), spla.solve_continuous_lyapunov(F.T, -C.T @ C)
    assert np.allclose(BTReductor(fom).hsv(), np.sort(np.sqrt(np.linalg.eigvals(P @ Q)))[::-1])
    with pytest.raises(UnstableError, match='mode 0.*discount.*end time'):
        BTReductor(fom.with_(T=None)).hsv()


@pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
@pytest.mark.parametrize('kind', REDUCTORS)
def test_an_insulated_body_needs_no_option(kind):
    fom = mould(12, level=0)
    rom = REDUCTORS[kind](fom).reduce(8)
    assert check_bounds(fom, rom, *cycles(0)) < 1.5
    assert relative_error(fom, rom, *cycles(0)) < (2e-3 if kind == 'coupled' else 0.3)


@pytest.mark.parametrize('stepper', [ImplicitEulerTimeStepper, ImplicitMidpointTimeStepper, RadauTimeStepper])
def test_an_unstable_body_needs_a_discount(stepper):
    fom = shifted(mould(12, level=0), 3e-3).with_(time_stepper=stepper(200))
    with pytest.raises(UnstableError, match="mode 0 is not asymptotically stable.*discount='auto'"):
        PBRReductor(fom, gramians='coupled').reduce(8)
    with pytest.raises(UnstableError, match='Raise discount'):
        PBRReductor(fom, gramians='coupled', discount=1e-3).reduce(8)
    for discount in ('auto', 5e-3):
        rom = PBRReductor(fom, gramians='coupled', discount=discount).reduce(8)
        assert check_bounds(fom, rom, *cycles(0)) < 2 and relative_error(fom, rom, *cycles(0)) < 5e-3


def test_the_discounted_truncation_term_is_converted():
    """A slow pole responds most at the end, where the discount weighs least."""
    fom = SwitchedLTIModel.from_matrices([np.diag([0.5, 0.4, -1])], [1, 1, 1], [1, -1, 1], T=10)
    reductor = BTReductor(fom, discount=0.8)
    rom = reductor.reduce(1)
    error = l2_error(fom, rom, 0, 1)
    assert 2 * reductor.hsv()[1:].sum() * np.sqrt(fom.T) < error < reductor.error_bounds()[0] * np.sqrt(fom.T)
    assert not reductor.reduce(1, pointwise_bound=False).output_error_bound(0, input=1).certified


@pytest.mark.parametrize('discount', [-1, 'yes', np.nan, [1]])
def test_a_bad_discount(discount):
    with pytest.raises((TypeError, ValueError), match='discount'):
        PBRReductor(small_model(), discount=discount)


def test_kelvin_costs_one_state():
    errors = []
    for level, order in ((0, 6), (ROOM, 7)):
        fom, (signal, u) = mould(12, level), cycles(level)
        reductor = PBRReductor(fom, gramians='coupled')
        rom = reductor.reduce(order)
        assert rom.order == order and check_bounds(fom, rom, signal, u) < 2
        errors.append(abs(fom.output(signal, input=u) - rom.output(signal, input=u)).max())
    assert errors[1] < 1.5 * errors[0]
    at_rest = reductor.reconstruct(rom.solve(signal, input=[0, ROOM]), signal)
    assert abs(at_rest.to_numpy() - ROOM).max() < 1e-7


@pytest.mark.parametrize('sections', [20, 300, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_converter_with_a_lossless_coil(sections):
    fom = boost(sections, periods=20)
    rom = PBRReductor(fom, gramians='coupled').reduce(3)
    assert share_of_bound(fom, rom, pulses(fom), SUPPLY) < 1e-3


def test_a_circuit_without_any_loss():
    A, *others = matrices_of(boost(4, periods=20))
    fom = rebuilt(boost(4, periods=20), [M - sps.diags(M.diagonal()) for M in A], *others)
    rom = PBRReductor(fom, gramians='coupled').reduce(2)
    assert share_of_bound(fom, rom, pulses(fom), SUPPLY) < 1e-2


@pytest.mark.parametrize(
    'options, share', [({}, 1e-3), ({'damper': 0, 'stay': 2e3}, 2e-2), ({'damping': 0, 'damper': 0, 'stay': 2e3}, 0.1)]
)
def test_a_mast_with_a_switched_damper_or_spring(options, share):
    fom = mast(60, **options)
    rom = PBRReductor(fom, gramians='coupled').reduce(10)
    assert share_of_bound(fom, rom, damper_signal(), GUSTS) < share


def test_second_order_structure_is_found_in_any_order_of_the_states():
    model = mast(60)
    A, B, C, D, E, _ = matrices_of(model)
    P = sps.identity(model.order, format='csr')[np.random.default_rng(0).permutation(model.order)]
    fom = rebuilt(
        model, [P @ M @ P.T for M in A], [P @ M for M in B], [M @ P.T for M in C], D, [P @ M @ P.T for M in E], None
    )
    rom = PBRReductor(fom, gramians='coupled').reduce(6)
    assert check_bounds(fom, rom, damper_signal(), GUSTS) < 2 and rom.error_estimator.order < fom.order / 2


def test_a_free_body():
    """Newton's law for the centre of mass is the oracle."""
    n, mass = 300, 0.05
    stretch = sps.diags([-1.0, 1.0], [0, 1], (n - 1, n))
    M, K = mass * sps.identity(n, format='csc'), sps.csc_matrix(2e6 * stretch.T @ stretch)
    sensors = np.vstack([np.full(n, 1 / n), np.eye(1, n, n - 1)])
    modes = [SecondOrderModel.from_matrices(M, beta * K, K, np.eye(n, 1), sensors) for beta in (1e-4, 1e-3)]
    fom = SwitchedLTIModel(modes, T=0.5)
    rom = PBRReductor(fom, gramians='coupled').reduce(8)
    signal, _ = scenario(fom, 4)
    y, bound = rom.output(signal, input=3.0, return_error_estimate=True)
    assert np.all(abs(y[0] - 1.5 * fom.times**2 / (n * mass)) <= bound[0])
    assert share_of_bound(fom, rom, signal, 3.0) < 2e-3
