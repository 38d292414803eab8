"""Many modes and costly factorisations: one Galerkin model for the Gramians and the bound."""

import logging
import pickle
from itertools import islice

import machines
import numpy as np
import pytest
import scipy.linalg as spla
import scipy.sparse as sps
from hypothesis import given
from oracles import check_bounds, dense, relative_error, scenario, seeds
from pymor.parallel.dummy import dummy_pool
from random_cases import random_model, random_scenario, with_many_modes

from pymor_switched import BTReductor, GLESolver, PBRReductor, RadauTimeStepper, SwitchedLTIModel, SwitchingSignal
from pymor_switched.backends import effort, factorizations, pardiso
from pymor_switched.linalg.pencil import KEPT_PENCILS
from pymor_switched.simulation.parameters import schedule_of

SMOOTH_AND_COSTLY = 10
"""A costly model is trained to be sharp on average. A smooth scenario has less error, but no less slack."""


def small_battery(fans):
    return machines.battery(fans, cells=(30, 14), steps=100)


@pytest.fixture
def factorised(monkeypatch):
    """The orders of the matrices that SuperLU is given."""
    orders, splu = [], factorizations.splu
    monkeypatch.setattr(factorizations, 'splu', lambda M, **options: orders.append(M.shape[0]) or splu(M, **options))
    return orders


@pytest.fixture
def all_is_costly(monkeypatch):
    monkeypatch.setattr(effort, 'COSTLY_ORDER', 100)
    monkeypatch.setattr(effort, 'WIDE_FRONT', 1)


def brick(cells):
    """Heat in three dimensions. Modes 1 and 2 cool one face each."""
    line = machines.Line(0.2, cells)
    M, K, cooled = line.mass(), 45 * line.stiffness + 10 * line.ends, 1500 * sps.diags(line.probe(0))

    def product(*factors):
        return sps.kron(factors[0], sps.kron(*factors[1:]))

    dry = -product(K, M, M) - product(M, K, M) - product(M, M, K)
    A = [dry, dry - product(cooled, M, M), dry - product(M, M, cooled)]
    mass, n = product(M, M, M), (cells + 1) ** 3
    B, C = machines.heater(mass, np.arange(n) > 0.7 * n), np.eye(1, n, n // 3)
    return SwitchedLTIModel.from_matrices(A, B, C, E=3.6e6 * mass, T=3600, time_stepper=RadauTimeStepper(50))


@pytest.mark.parametrize('Reductor', [BTReductor, PBRReductor])
def test_a_few_factorisations_serve_all_modes(Reductor, factorised):
    machine = small_battery(6)
    fom = machine.model
    reductor = Reductor(fom, gramians='coupled', **machine.options)
    rom = reductor.reduce(12)
    assert len(factorised) < 10
    assert relative_error(fom, rom, machine.signal, machine.input) < 5e-3
    assert check_bounds(fom, rom, machine.signal, machine.input) < 3
    states = fom.solve(machine.signal, input=machine.input)
    lifted = reductor.reconstruct(rom.solve(machine.signal, input=machine.input), machine.signal)
    assert (states - lifted).norm().max() < 0.05 * states.norm().max()
    copy = pickle.loads(pickle.dumps(rom))
    assert np.array_equal(*(m.estimate_output_error(machine.signal, input=machine.input) for m in (rom, copy)))


@pytest.mark.slow
def test_the_result_is_as_good_as_from_the_full_gramians_and_can_be_raised():
    machine = small_battery(3)
    fom, scene = machine.model, (machine.signal, machine.input)
    reductor = BTReductor(fom, gramians='coupled', **machine.options)
    full = BTReductor(fom, gramians='coupled', solver=GLESolver(certify=False), **machine.options)
    for r in (6, 24):
        rom = reductor.reduce(r)
        assert rom.order == r and check_bounds(fom, rom, *scene) < 3
        assert relative_error(fom, rom, *scene) < 2 * relative_error(fom, full.reduce(r, pointwise_bound=False), *scene)
    tol = 1.1 * full.error_bounds()[9]
    assert reductor.reduce(tol=tol).order in (9, 10, 11)
    assert np.allclose(reductor.hsv()[:30], full.hsv()[:30], rtol=1e-8)
    assert reductor.reduce(tol=tol).order == 10


@pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
@pytest.mark.parametrize('gramians', [pytest.param('gle', marks=pytest.mark.slow), 'lyapunov'])
def test_the_other_gramians_project_first_too(gramians, factorised):
    machine = small_battery(5)
    fom = machine.model.with_(modes=machine.model.modes[:17])
    rom = PBRReductor(fom, gramians=gramians, pool=dummy_pool).reduce(8)
    assert len(factorised) < 10
    signal = SwitchingSignal([2000, 4000], [3, 16, 9])
    assert check_bounds(fom, rom, signal, machine.input) < 3 and relative_error(fom, rom, signal, machine.input) < 0.1


def test_jumps_are_formed_when_they_are_needed(tmp_path):
    machine = small_battery(5)
    reductor = PBRReductor(machine.model, gramians='coupled', **machine.options)
    rom = reductor.reduce([8, 9] * 16, projection='biorth', pointwise_bound=False)
    E = machine.model.modes[0].E
    assert len(rom.jumps) == 32 * 31 and (3, 3) not in rom.jumps and not isinstance(rom.jumps, dict)
    assert np.allclose(dense(rom.jumps[4, 7]), E.apply2(reductor.W[7], reductor.V[4]))
    rom.to_mat_file(tmp_path / 'rom.mat')
    y = rom.output(machine.signal, input=machine.input)
    for other in (
        SwitchedLTIModel.from_mat_file(tmp_path / 'rom.mat'),
        rom.with_(jumps=dict(rom.jumps)),
        rom.with_(T=7200),
    ):
        assert np.allclose(other.output(machine.signal, input=machine.input), y)


def test_a_simulation_keeps_few_factorisations():
    fom = small_battery(6).model
    fom.output(SwitchingSignal(fom.times[1:64], range(64)), input=[100, 0])
    assert sum(bool(pencil._inverses) for pencil in fom._system(None).pencils) == KEPT_PENCILS


@pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
@pytest.mark.parametrize('contact', [2e3, pytest.param(2e6, marks=pytest.mark.slow)])
def test_a_carriage_that_moves_to_its_neighbours(contact):
    machine = machines.lathe(9, cells=8, contact=contact)
    rom = BTReductor(machine.model, gramians='coupled', **machine.options).reduce(20)
    assert relative_error(machine.model, rom, machine.signal, machine.input) < (3e-2 if contact < 1e4 else 0.1)
    assert check_bounds(machine.model, rom, machine.signal, machine.input) < 3


@pytest.mark.slow
@pytest.mark.parametrize('Reductor', [BTReductor, PBRReductor])
def test_a_cycle_of_convective_modes_with_moving_ports(Reductor):
    machine = machines.kiln(8, cells=21)
    rom = Reductor(machine.model, gramians='coupled', **machine.options).reduce(20)
    assert relative_error(machine.model, rom, machine.signal, machine.input) < 1e-2
    assert check_bounds(machine.model, rom, machine.signal, machine.input) < 3


@pytest.mark.parametrize('wide, costly', [(False, False), (False, True), (True, True)])
@given(seeds)
def test_poor_rich_models_of_many_modes_bound_their_own_error(wide, costly, seed):
    rng = np.random.default_rng(seed)
    fom, scale = random_model(rng, rng.choice(['diffusion', 'convection', 'waves']), common_E=True)
    fom = with_many_modes(rng, fom, wide)
    schedule = schedule_of(fom, *random_scenario(rng, fom, scale))
    y = fom._system(None).dense.output(schedule)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(effort, 'COSTLY_ORDER', 1 if costly else 10**9)
        patch.setattr(effort, 'WIDE_FRONT', 1)
        patch.setattr(pardiso, 'is_installed', lambda: False)
        builder = PBRReductor(fom, gramians='coupled')._reduction._builder
        for stage in islice(builder.stages(), 2):
            run = builder.finished(stage).run(schedule)
            assert np.all(np.isfinite(run.slack)) and np.all(abs(y - run.output) <= run.slack)


def test_the_residual_of_a_family_has_each_modes_own_norm():
    fom = machines.lathe(9, cells=8).model
    builder = PBRReductor(fom, gramians='coupled')._reduction._builder
    stage = next(builder.stages())
    V, rng = stage.bases[0].to_numpy(), np.random.default_rng(0)
    for full, mode, bounds in zip(fom.modes, stage.model.dynamics.modes, stage.model.bounds, strict=True):
        A, B, E = dense(full.A), dense(full.B), dense(full.E)
        z, u = rng.standard_normal(V.shape[1]), rng.standard_normal(3)
        rho = A @ V @ z + B @ u - E @ V @ (mode.A @ z + mode.B @ u)
        norm = np.sqrt(rho @ np.linalg.solve(-A - A.T, rho))
        assert norm <= np.linalg.norm(bounds.residual @ np.append(z, u)) <= 1.001 * norm


def test_many_different_masses_are_compared_by_way_of_their_mean():
    fom = small_battery(5).model
    E = fom.modes[0].E.matrix
    masses = [E + sps.diags(0.5 * E.diagonal() * (np.arange(fom.order) % 20 == j)) for j in range(20)]
    modes = [mode.with_(E=mode.E.with_(matrix=M.tocsc())) for mode, M in zip(fom.modes, masses, strict=False)]
    builder = BTReductor(fom.with_(modes=modes), gramians='coupled')._reduction._builder
    growth = next(builder.stages()).model.growth
    for i, j in ((0, 1), (19, 4)):
        true = np.sqrt(spla.eigvalsh(masses[j].toarray(), masses[i].toarray())[-1])
        assert true <= growth.at(i, j) <= 1.1 * true


def test_one_unstable_mode_among_many_is_found():
    fom = small_battery(3).model
    heating = sps.diags(2.0 * (np.arange(fom.order) < 20))
    modes = [*fom.modes[:5], fom.modes[5].with_(A=fom.modes[5].A.with_(matrix=fom.modes[5].A.matrix + heating))]
    with pytest.raises(ValueError, match='mode 5'):
        BTReductor(fom.with_(modes=[*modes, *fom.modes[6:]]), gramians='coupled').reduce(5)


def test_a_costly_model_shares_its_factorisations(all_is_costly, factorised, monkeypatch, caplog):
    monkeypatch.setattr(pardiso, 'is_installed', lambda: False)
    fom = brick(9)
    reductor = PBRReductor(fom, gramians='coupled')
    logger = reductor._reduction._builder.logger
    logger.addHandler(caplog.handler)
    with caplog.at_level(logging.INFO, logger.name):
        rom = reductor.reduce(8)
    logger.removeHandler(caplog.handler)
    assert factorised.count(fom.order) <= 5 and 'A Galerkin model of order' in caplog.text
    assert check_bounds(fom, rom, *scenario(fom, 4)) < SMOOTH_AND_COSTLY


def test_only_wide_meshes_are_costly():
    def laplacian(*sizes):
        chains = [sps.diags([1.0, -2.0, 1.0], [-1, 0, 1], (size, size)) for size in sizes]
        return sps.kronsum(sps.kronsum(*chains[:2]), chains[2]).tocsc()

    assert effort.is_costly(laplacian(30, 30, 30))
    assert not effort.is_costly(laplacian(200, 200, 2)) and not effort.is_costly(laplacian(9000, 2, 2))


@pytest.mark.slow
def test_the_optional_solver(all_is_costly, factorised):
    pytest.importorskip('pypardiso')
    fom = brick(8)
    rom = PBRReductor(fom, gramians='coupled').reduce(8)
    assert fom.order not in factorised
    assert check_bounds(fom, rom, *scenario(fom, 4)) < SMOOTH_AND_COSTLY
    indefinite = -fom.modes[0].A.matrix - 0.01 * fom.modes[0].E.matrix
    assert np.all(indefinite.diagonal() > 0) and factorizations.definite_solve(indefinite) is None
    b = np.ones((fom.order, 1))
    assert np.allclose(indefinite @ factorizations.lu(indefinite).plain(b), b)


def test_a_wrong_factorisation_of_the_optional_solver_is_not_used(monkeypatch):
    wrapper = pytest.importorskip('pypardiso.pardiso_wrapper')
    solve = wrapper.PyPardisoSolver.solve
    monkeypatch.setattr(wrapper.PyPardisoSolver, 'solve', lambda *arguments: (1 + 1e-9) * solve(*arguments))
    assert pardiso.cholesky_solve(brick(4).modes[0].E.matrix) is None
