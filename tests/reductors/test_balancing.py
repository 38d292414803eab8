import pickle
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.linalg as spla
import scipy.sparse as sps
from hypothesis import given
from oracles import check_bounds, dense, gle_error, kronecker_solve, relative_error, scenario, seeds, small_model
from pymor.parallel.dummy import DummyPool
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.reductors.bt import BTReductor as PymorBT

from pymor_switched import (
    BTReductor,
    GLEError,
    GLESolver,
    PBRReductor,
    RadauTimeStepper,
    ReductionWarning,
    SwitchedLTIModel,
    SwitchingSignal,
    UnstableError,
)
from pymor_switched.examples import (
    black_scholes_example,
    convection_diffusion_example,
    door_example,
    steel_profile_example,
    synthetic_example,
)

BOTH = pytest.mark.parametrize('Reductor', [BTReductor, PBRReductor])
QUIET = pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')


def state_form(model):
    return [(*(np.linalg.solve(dense(m.E), dense(op)) for op in (m.A, m.B)), dense(m.C)) for m in model.modes]


@BOTH
def test_one_mode_is_pymors_bt(Reductor):
    fom = SwitchedLTIModel([small_model(n=30).modes[0]], T=2)
    ours, theirs = Reductor(fom), PymorBT(fom.modes[0])
    assert np.allclose(ours.error_bounds()[:12], theirs.error_bounds()[:12], rtol=1e-4, atol=1e-7)
    for arguments in ({'r': 5}, {'tol': 1e-3}, {'r': 20, 'tol': 1e-3}):
        rom, expected = ours.reduce(**arguments), theirs.reduce(**arguments)
        assert rom.order == expected.order
        assert np.allclose(
            rom.modes[0].transfer_function.eval_tf(1j), expected.transfer_function.eval_tf(1j), atol=1e-7
        )
    check_bounds(fom, rom, *scenario(fom))


@BOTH
@pytest.mark.parametrize('name', ['CDplayer', 'build', 'heat-cont', 'pde'])
def test_published_hankel_values(Reductor, name, data):
    published = np.sort(scipy.io.loadmat(data(f'{name}.mat'))['hsv'].ravel())[::-1]
    hsv = np.ravel(Reductor(SwitchedLTIModel.from_mat_file(data(f'{name}.mat'))).hsv())
    assert abs(np.pad(hsv, (0, len(published) - len(hsv))) - published).max() < 1e-6 * published[0]


def test_synthetic_hankel_values():
    assert np.allclose(
        BTReductor(synthetic_example(200), enforce_lmis=False).hsv()[:6],
        np.repeat([1.198137, 0.172377, 0.0248059], 2),
        rtol=1e-5,
    )


@pytest.mark.parametrize('gramians, scaling', [('gle', 'auto'), ('gle', 'paper'), ('gle', 0.01), ('lyapunov', 'auto')])
def test_gramians_with_switching_mass_against_kronecker(gramians, scaling):
    fom = small_model(n=12)
    reductor, matrices = PBRReductor(fom, gramians=gramians, scaling=scaling), state_form(fom)
    for j, (F, G, C) in enumerate(matrices):
        N = [np.sqrt(reductor.s or 0) * (other[0] - F) for other in matrices]
        if gramians == 'gle':
            G, C = np.hstack([entry[1] for entry in matrices]), np.vstack([entry[2] for entry in matrices])
        P, Q = kronecker_solve(F, None, N, G), kronecker_solve(F.T, None, [M.T for M in N], C.T)
        assert np.allclose(reductor.hsv()[j][:5], np.sort(np.sqrt(abs(np.linalg.eigvals(P @ Q))))[::-1][:5], rtol=1e-6)


def test_scaling_rules():
    fom = synthetic_example(200)
    assert BTReductor(fom).s == 1 and BTReductor(fom, scaling='paper').s == pytest.approx(1 / 2.58, rel=0.15)
    door = door_example(40)
    A, N = dense(door.modes[0].A), dense(door.modes[1].A - door.modes[0].A)
    assert BTReductor(door).s == pytest.approx(0.5 / spla.eigvalsh(N @ N, -2 * A)[-1], rel=0.01)
    with pytest.raises(GLEError, match='smaller scaling'):
        PBRReductor(door, scaling=1).hsv()


@pytest.mark.parametrize('rate', [0.5, 1e5])
@pytest.mark.parametrize(
    'fom',
    [door_example(24), small_model(n=16), small_model(n=16, jumps={(0, 1): 0.7 * np.eye(16)[::-1]})],
    ids=['door', 'switching E', 'jumps'],
)
def test_coupled_gramians_against_kronecker(fom, rate):
    matrices, count, n = state_form(fom), fom.num_modes, fom.order
    jump = {pair: dense(fom.jumps[pair]) if pair in fom.jumps else np.eye(n) for pair in np.ndindex(count, count)}
    L = np.block(
        [
            [
                np.kron(F, np.eye(n)) + np.kron(np.eye(n), F) - rate * np.eye(n * n)
                if i == j
                else rate / (count - 1) * np.kron(jump[i, j], jump[i, j])
                for i in range(count)
            ]
            for j, (F, _, _) in enumerate(matrices)
        ]
    )
    P = np.linalg.solve(L, -np.ravel([G @ G.T for _, G, _ in matrices])).reshape(count, n, n)
    Q = np.linalg.solve(L.T, -np.ravel([C.T @ C for _, _, C in matrices])).reshape(count, n, n)
    for j, (R, S) in enumerate(PBRReductor(fom, gramians='coupled', switching_rate=rate).gramian_factors()):
        assert gle_error(P[j], R) < 1e-7 * np.linalg.norm(P[j], 2)
        assert gle_error(Q[j], fom.modes[j].E.apply_adjoint(S)) < 1e-7 * np.linalg.norm(Q[j], 2)


@pytest.mark.slow
def test_coupled_gramians_under_very_fast_switching_approach_the_averaged_model():
    fom = black_scholes_example(600)
    mean = sum(mode.A.matrix for mode in fom.modes) / 4
    averaged = SwitchedLTIModel.from_matrices(
        mean, np.hstack([mode.B.matrix for mode in fom.modes]) / 2, fom.modes[0].C.matrix
    )
    assert np.allclose(
        PBRReductor(fom, gramians='coupled', switching_rate=1e8).hsv()[0][:5], BTReductor(averaged).hsv()[:5], rtol=0.01
    )


@QUIET
@pytest.mark.parametrize(
    'make, options, r, limit',
    [
        (lambda data: black_scholes_example(1000), {}, 20, 1e-5),
        (lambda data: steel_profile_example(data('rail_1357.mat')), {}, 40, 3e-3),
        (lambda data: door_example(200), {'gramians': 'coupled', 'switching_rate': 2}, 4, 5e-3),
        (lambda data: door_example(200), {'gramians': 'coupled', 'switching_rate': 2}, 12, 5e-5),
        (lambda data: convection_diffusion_example(14), {'gramians': 'coupled'}, 20, 3e-3),
    ],
)
def test_accuracy_under_ten_switches(make, options, r, limit, data):
    fom = make(data)
    assert relative_error(fom, PBRReductor(fom, **options).reduce(r, pointwise_bound=False), *scenario(fom)) < limit


@QUIET
@given(seeds)
def test_shifted_gramians_satisfy_all_lmis_and_are_balanced_exactly(seed):
    fom = small_model(seed, n=25, m=1, p=1, modes=2)
    fom = fom.with_(modes=[mode.with_(E=fom.modes[0].E) for mode in fom.modes])
    reductor, E = BTReductor(fom, solver=GLESolver(rtol=1e-2), reference_mode=1), dense(fom.modes[0].E)
    R, S = (Z.to_numpy() for Z in reductor.gramian_factors())

    def gramians(factor):
        return R @ R.T + factor * reductor.shifts[0] * np.linalg.inv(E), E @ S @ S.T @ E + factor * reductor.shifts[
            1
        ] * E

    def largest(P, Q):
        return np.max(
            [
                [np.linalg.eigvalsh(X)[-1] for X in (F @ P + P @ F.T + G @ G.T, F.T @ Q + Q @ F + C.T @ C)]
                for F, G, C in state_form(fom)
            ],
            axis=0,
        )

    assert np.all(largest(*gramians(1)) < 0) and np.all(largest(*gramians(0.9)) > 0)
    hsv = reductor.hsv()
    assert np.allclose(hsv, np.sort(np.sqrt(np.linalg.eigvals(np.dot(*gramians(1))).real))[::-1][: len(hsv)], rtol=1e-6)
    assert reductor.reduce(4, pointwise_bound=False).stability(use_lmis=False).arbitrary_switching


def test_tightening_lowers_the_lmis_by_three_orders():
    fom = black_scholes_example(400)
    largest = []
    for tighten in (False, True):
        factors = PBRReductor(fom, solver=GLESolver(rtol=1e-7, certify=False), tighten=tighten).gramian_factors()
        largest.append([])
        for (F, G, C), (R, S) in zip(state_form(fom), factors, strict=True):
            for half, source in ((F @ R.to_numpy() @ R.to_numpy().T, G), (F.T @ S.to_numpy() @ S.to_numpy().T, C.T)):
                largest[-1].append(np.linalg.eigvalsh(half + half.T + source @ source.T)[-1])
    assert np.all(np.array(largest[1]) < 1e-3 * np.array(largest[0]))


@QUIET
@BOTH
@pytest.mark.parametrize('projection', ['sr', 'bfsr', 'biorth'])
def test_full_order_reproduces_everything(Reductor, projection):
    fom = small_model(initial_data=np.arange(6.0), time_stepper=RadauTimeStepper(60))
    reductor, (signal, u) = Reductor(fom), scenario(fom)
    rom = reductor.reduce(6, projection=projection)
    assert (rom.T, rom.time_stepper) == (fom.T, fom.time_stepper) and relative_error(fom, rom, signal, u) < 1e-10
    assert np.allclose(
        reductor.reconstruct(rom.solve(signal, input=u), signal).to_numpy(), fom.solve(signal, input=u).to_numpy()
    )
    V, W = (reductor.V, reductor.W) if Reductor is BTReductor else (reductor.V[0], reductor.W[0])
    assert np.allclose(fom.modes[0].E.apply2(W, V), dense(rom.modes[0].E))
    assert np.allclose(V.gramian(), np.eye(6)) == (projection != 'sr')


def test_one_order_per_mode():
    fom = synthetic_example(100).with_(initial_data=np.eye(100)[0])
    reductor, (signal, u) = PBRReductor(fom), scenario(fom)
    rom = reductor.reduce([12, 9])
    assert [mode.order for mode in rom.modes] == [12, 9] and check_bounds(fom, rom, signal, u) < 2
    assert (
        reductor.reconstruct(rom.solve(signal, input=u), {'mode': signal}) - fom.solve(signal, input=u)
    ).norm().max() < 0.05
    with pytest.raises(ValueError, match='signal'):
        reductor.reconstruct(rom.solve(signal, input=u))


@BOTH
def test_gramians_are_computed_once_and_a_pool_changes_nothing(Reductor, monkeypatch):
    fom, calls, solve = synthetic_example(60), [], GLESolver.solve
    monkeypatch.setattr(GLESolver, 'solve', lambda self, equation: calls.append(1) or solve(self, equation))
    reductor = Reductor(fom)
    roms = [reductor.reduce(r) for r in (3, 5)]
    assert len(calls) == (2 if Reductor is BTReductor else 4)
    scenarios = [scenario(fom) for _ in range(3)]
    pooled = Reductor(fom, pool=DummyPool()).reduce(5).outputs(scenarios, True, DummyPool())
    assert np.array_equal(
        pooled, np.swapaxes([roms[1].output(*pair, return_error_estimate=True) for pair in scenarios], 0, 1)
    )


@BOTH
def test_parametric_modes_are_reduced_at_mu(Reductor):
    base = synthetic_example(40)
    fom = base.with_(modes=[mode.with_(A=mode.A * ProjectionParameterFunctional('speed')) for mode in base.modes])
    signal, u = scenario(base)
    y, bound = Reductor(fom, mu={'speed': 0.5}).reduce(8).output(signal, input=u, return_error_estimate=True)
    assert np.all(abs(fom.output({'mode': signal, 'speed': 0.5}, input=u) - y) <= bound) and bound.max() < 1e-2


@BOTH
def test_refusals(Reductor):
    fom = synthetic_example(3000)
    unstable = fom.with_(modes=[fom.modes[0], fom.modes[1].with_(A=-fom.modes[1].A)])
    with pytest.raises(UnstableError, match='mode 1'):
        Reductor(unstable).reduce(2)
    with pytest.raises(ValueError, match='coupled'):
        Reductor(small_model(jumps={(0, 1): np.eye(6)}))
    reductor = Reductor(synthetic_example(100))
    for arguments, message in (
        ({'tol': 1e-30}, 'cannot be reached'),
        ({}, 'order r'),
        ({'r': 0}, 'r.* must be'),
        ({'r': 2.5}, 'r.* must be'),
        ({'r': [1, 2, 3]}, 'r'),
    ):
        with pytest.raises(ValueError, match=message):
            reductor.reduce(**arguments)
    with pytest.raises(ValueError, match='Hankel values of mode 0 are zero'):
        Reductor(SwitchedLTIModel.from_matrices([-np.eye(3), -2 * np.eye(3)], np.zeros(3), np.ones(3))).reduce(1)


@pytest.mark.parametrize('gramians', ['gle', 'lyapunov', 'coupled'])
def test_order_beyond_the_gramians_is_capped_without_harm(gramians):
    fom = black_scholes_example(300)
    with pytest.warns(ReductionWarning, match='capped'):
        rom = PBRReductor(fom, gramians=gramians).reduce(300, pointwise_bound=False)
    assert 30 < rom.order < 150 and relative_error(fom, rom, *scenario(fom)) < 2e-8


def test_warnings_name_the_remedy():
    with pytest.warns(ReductionWarning, match='stall.*PBRReductor'):
        BTReductor(door_example(200)).hsv()
    with pytest.warns(ReductionWarning, match='unstable.*PBRReductor'):
        for r in (4, 6, 8, 12):
            BTReductor(door_example(200), enforce_lmis=False).reduce(r, pointwise_bound=False)
    with pytest.warns(ReductionWarning, match='amplify.*coupled'):
        PBRReductor(convection_diffusion_example(14), gramians='lyapunov').reduce(20, pointwise_bound=False)
    with warnings.catch_warnings(action='error'):
        PBRReductor(black_scholes_example(300)).reduce(20)
        PBRReductor(door_example(200), gramians='coupled').reduce(12)


@QUIET
@BOTH
@pytest.mark.parametrize(
    'A, B, C, order',
    [
        ([-1, -2], 1, [1, 3], 1),
        ([-np.diag([1, 2, 3])] * 2, [1, 1, 1], [1, 1, 1], 3),
        ([-np.diag([1, 2, 3]), -np.diag([2, 1, 3])], [1, 1, 0], [1, 0, 1], 1),
        ([-np.diag([1, 2]), -np.diag([2, 1])], [np.ones(2), np.zeros(2)], [1, 1], 2),
    ],
    ids=['scalar', 'identical modes', 'non-minimal', 'one zero B'],
)
def test_degenerate_models(Reductor, A, B, C, order):
    fom = SwitchedLTIModel.from_matrices(A, B, C, T=3)
    rom, signal = Reductor(fom).reduce(fom.order), SwitchingSignal([1, 2.2], [0, 1, 0])
    assert relative_error(fom, rom, signal, 1) < 1e-9 and (rom.order == order or Reductor is BTReductor)
    check_bounds(fom, rom, signal, 1)


@BOTH
def test_large_models_form_no_dense_matrix_and_pickle_small(Reductor, monkeypatch):
    fom = synthetic_example(20_000)
    for cls in (sps.csc_matrix, sps.csr_matrix):
        original = cls.toarray
        monkeypatch.setattr(
            cls,
            'toarray',
            lambda self, *args, original=original, **kwargs: (
                pytest.fail('densified') if min(self.shape) > 1000 else original(self, *args, **kwargs)
            ),
        )
    rom, (signal, u) = Reductor(fom).reduce(8), scenario(fom)
    bound = rom.estimate_output_error(signal, input=u)
    stored = pickle.dumps(rom)
    assert len(stored) < 8 * fom.order and np.array_equal(
        pickle.loads(stored).estimate_output_error(signal, input=u), bound
    )
