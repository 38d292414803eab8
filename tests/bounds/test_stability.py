import numpy as np
import pytest
import scipy.linalg as spla
import scipy.sparse as sps
from hypothesis import given
from oracles import check_bounds, dense, seeds

from pymor_switched import GeneralizedLyapunovEquation, PBRReductor, SwitchedLTIModel, UnstableError
from pymor_switched.bounds import lmis
from pymor_switched.examples import black_scholes_example, synthetic_example


def model_of(A, jumps=None):
    return SwitchedLTIModel.from_matrices(A, np.ones(A[0].shape[0]), np.ones(A[0].shape[0]), jumps=jumps)


SPIRALS = [np.array([[-0.1, 1], [-10, -0.1]]), np.array([[-0.1, 10], [-1, -0.1]])]


@pytest.fixture(params=[False, True], ids=['scipy', 'lmi'], scope='module')
def use_lmis(request):
    if request.param:
        pytest.importorskip('cvxpy')
    return request.param


def worst_cycle(model, dwell):
    """The largest spectral radius of a period of two stays, each at least `dwell` long."""
    J = [dense(model.jumps[pair]) if pair in model.jumps else np.eye(model.order) for pair in ((0, 1), (1, 0))]
    flows = [[J[j] @ spla.expm(t * dense(model.modes[j].A)) for t in dwell + np.linspace(1e-6, 2, 25)] for j in (0, 1)]
    return max(abs(np.linalg.eigvals(b @ a)).max() for a in flows[0] for b in flows[1])


@pytest.mark.parametrize(
    'forth, back, dwell', [(1.5, 1.5, np.log(1.5)), (4, 0.5, np.log(2) / 2), (3, 0.3, 0), (1, 1, 0)]
)
def test_scalar_modes_with_jumps(forth, back, dwell, use_lmis):
    result = model_of([-np.eye(1)] * 2, {(0, 1): forth, (1, 0): back}).stability(use_lmis=use_lmis)
    assert result.modes_stable and result.arbitrary_switching is bool(dwell == 0)
    assert dwell <= result.min_dwell_time <= dwell * (1 + 1e-6)


def test_stable_modes_that_switching_destabilises(use_lmis):
    model = model_of(SPIRALS)
    result = model.stability(use_lmis=use_lmis)
    assert result.modes_stable and not result.arbitrary_switching
    assert worst_cycle(model, result.min_dwell_time) < 1 < worst_cycle(model, result.min_dwell_time / 2)


@given(seeds)
def test_random_dwell_times_are_valid(use_lmis, seed):
    rng = np.random.default_rng(seed)
    A = [
        M - (np.linalg.eigvals(M).real.max() + rng.uniform(0.05, 1)) * np.eye(3) for M in rng.standard_normal((2, 3, 3))
    ]
    model = model_of(A, {(0, 1): rng.standard_normal((3, 3))} if rng.random() < 0.5 else None)
    assert worst_cycle(model, model.stability(use_lmis=use_lmis).min_dwell_time) < 1


def test_lmis_sharpen_and_are_not_trusted(monkeypatch):
    pytest.importorskip('cvxpy')
    rom = PBRReductor(synthetic_example(50)).reduce(4, pointwise_bound=False)
    model = model_of([np.array([[0, 1], [-10, -1.0]]), np.array([[0, 1], [-0.1, -0.5]])])
    assert model.stability(use_lmis=True).min_dwell_time == pytest.approx(
        2.75, abs=0.1
    )  # Geromel and Colaneri's example
    assert model.stability(use_lmis=False).min_dwell_time > 2.85
    assert rom.stability(use_lmis=True).min_dwell_time <= rom.stability(use_lmis=False).min_dwell_time
    monkeypatch.setattr(lmis, 'lyapunov_functions', lambda F, jumps, dwell: [np.eye(2)] * 2)
    assert not model_of(SPIRALS).stability(use_lmis=True).arbitrary_switching


@pytest.mark.parametrize('block, stable', [([[-1, 0.5], [8, -1]], False), ([[-1, -8], [2, -1]], True)])
def test_a_huge_entry_does_not_hide_the_others(block, stable):
    assert model_of([spla.block_diag(-1e14, block)] * 2, {(0, 1): np.eye(3)}).stability().modes_stable == stable


def test_unstable_and_large_models():
    result = model_of([-np.eye(2), np.array([[0, 1], [-1, 0]])]).stability()
    assert (result.modes_stable, result.arbitrary_switching, result.min_dwell_time) == (False, False, np.inf)
    assert result.unstable_modes == (1,) and black_scholes_example(5000).stability().arbitrary_switching
    with pytest.raises(ValueError, match='2000'):
        synthetic_example(3000).with_(jumps={(0, 1): synthetic_example(3000).modes[0].A}).stability()


def rod(n, leak):
    """Insulated but for a leak from the first cell."""
    return sps.diags([1.0, -2, 1], [-1, 0, 1], (n, n)) + sps.diags(np.r_[1 - leak, np.zeros(n - 2), 1])


@pytest.mark.parametrize(
    'A',
    [
        np.array([[-1e-18, 1], [0, -1e3]]),
        np.array([[-1e-17, 1e-20, 0], [1, -1, 3], [0, -3, 0.5]]),
        spla.block_diag([[0.1, 1], [-1, -1.35]], -1e25) + np.eye(3, k=2) + np.eye(3, k=-2),
    ],
    ids=['triangular', 'graded', 'penalty'],
)
def test_slow_poles_beside_fast_ones_are_stable(A):
    result = model_of([A, 2 * A], {(0, 1): np.eye(len(A)) / 2}).stability(use_lmis=False)
    assert result.modes_stable and not result.unstable_modes and not result.undecided_modes
    flipped = A * np.where(np.arange(len(A)) == 0, -1, 1)[:, None]
    assert model_of([A, flipped]).stability().unstable_modes == (1,)


@pytest.mark.parametrize('n', [3, 3000])
def test_a_mode_with_a_very_slow_pole_is_reduced(n):
    A = sps.block_diag([[[-1e-15]], 100 * rod(n, 1)])
    fom = SwitchedLTIModel.from_matrices([A, 2 * A], np.ones(n + 1), np.eye(n + 1)[:2].sum(axis=0), T=1)
    rom = PBRReductor(fom, gramians='lyapunov').reduce(1)
    assert check_bounds(fom, rom, 1, 1) < 2 and rom.output(1, input=1)[0, -1] == pytest.approx(1, abs=0.1)


def test_a_pole_within_rounding_of_the_axis_is_undecided():
    result = model_of([rod(6, 2.0**-52), rod(6, 0), rod(6, 1e-3), rod(6, -1e-3)]).stability()
    assert (result.modes_stable, result.undecided_modes, result.unstable_modes) == (False, (0,), (1, 3))


@pytest.mark.parametrize('n', [6, 3000])
def test_the_solver_tells_unstable_from_undecided(n):
    for leak, established, words in (2.0**-52, False, 'could not be decided'), (-1e-3, True, 'eigenvalue'):
        with pytest.raises(UnstableError, match=words) as caught:
            GeneralizedLyapunovEquation.from_matrices(rod(n, leak), None, [], np.ones(n)).solve_lr()
        assert caught.value.established == established


def test_a_repeated_unstable_pole_is_found():
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]
    A = Q @ spla.block_diag(0.5 * np.eye(3) + np.eye(3, k=1), -5 * np.eye(2)) @ Q.T
    assert model_of([A]).stability().unstable_modes == (0,)
