"""Each formula that differs from the paper's, on a case where the printed one fails."""

import numpy as np
import pytest
import scipy.linalg as spla
from oracles import dense, equation_of, gle_error, gle_matrices, kronecker_solve, l2_error, scenario
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched import BTReductor, GLESolution, GLESolver, PBRReductor, SwitchedLTIModel, SwitchingSignal
from pymor_switched.examples import door_example, synthetic_example
from pymor_switched.gle.constants import pseudospectral_constant
from pymor_switched.gle.krylov import solve_lyapunov
from pymor_switched.gle.stationary import distance


def test_cheap_residual_has_the_factor_root_two():
    A, _, _, B = gle_matrices(synthetic_example(100))
    equation = equation_of(A, None, [], B)
    Z, reported = solve_lyapunov(equation.as_problem().side, equation.B, 1e-4, 100)
    X = Z.to_numpy() @ Z.to_numpy().T
    assert reported == pytest.approx(np.linalg.norm(A @ X + X @ A.T + B @ B.T), rel=1e-6)


def test_step_length_ignores_rotations_of_the_factor():
    Z, other = np.random.default_rng(0).standard_normal((2, 20, 3))
    rotated = Z @ np.linalg.qr(other[:3])[0]
    assert np.linalg.norm(Z - rotated) > 1
    assert distance(*map(NumpyVectorSpace.from_numpy, (Z, rotated))) < 1e-12
    assert distance(*map(NumpyVectorSpace.from_numpy, (Z, other))) == pytest.approx(
        np.linalg.norm(Z @ Z.T - other @ other.T)
    )


def test_gamma_one_would_understate_the_error_of_an_unscaled_equation():
    matrices = np.array([[-1.0]]), None, [np.array([[np.sqrt(1.8)]])], np.ones((1, 1))
    history = GLESolver(tol=1e-3, method='stationary').solve(equation_of(*matrices)).history
    for step, entry in enumerate(history, 1):
        assert entry['delta'] < 5 * 0.9**step <= entry['error']


def test_shift_needs_the_dissipation_not_the_smallest_singular_value():
    A, B = np.array([[-0.01, 1], [-1, -0.01]]), np.eye(2)
    perturbed = 50 * np.eye(2) + 1e-3 * np.diag([1, -1])

    class Perturbed(GLESolver):
        def solve(self, equation):
            return GLESolution(equation.B.space.from_numpy(np.sqrt(perturbed)), 1e-3, True, 0.0, [])

    def largest(shift):
        P = perturbed + shift * np.eye(2)
        return np.linalg.eigvalsh(A @ P + P @ A.T + B @ B.T)[-1]

    assert largest(np.linalg.cond(A) * 1e-3) > 0
    for rule in (True, 'paper'):
        reductor = BTReductor(SwitchedLTIModel.from_matrices([A, A], B, B), solver=Perturbed(), enforce_lmis=rule)
        assert largest(reductor.shifts[0]) < 0


def test_exact_observability_gramian_misses_an_lmi():
    fom = synthetic_example(200)
    Q = kronecker_solve(*gle_matrices(fom, trans=True))
    A, C = dense(fom.modes[1].A), dense(fom.modes[1].C)
    assert np.linalg.eigvalsh(A.T @ Q + Q @ A + C.T @ C)[-1] == pytest.approx(9.9e-7, rel=0.02)
    paper, measured = (BTReductor(fom, solver=GLESolver(tol=1e-10), enforce_lmis=rule) for rule in ('paper', True))
    assert gle_error(Q, measured.gramian_factors()[1]) < 1e-10
    assert measured.shifts[1] == pytest.approx(2.1e-7, rel=0.1) and measured.shifts[0] < 1e-9
    assert 'violated' in paper.reduce(6).output_error_bound(*scenario(fom)).reason
    assert measured.reduce(6).output_error_bound(*scenario(fom)).certified


def test_papers_shift_uses_spectral_norms():
    fom, solver = synthetic_example(200), GLESolver(tol=1e-4)
    A = dense(fom.modes[1].A)
    assert np.linalg.cond(A) == pytest.approx(1.857, abs=1e-3) and np.linalg.cond(A, 1) == pytest.approx(
        2.4136, abs=1e-3
    )
    fom = fom.with_(modes=[fom.modes[1]] * 2)
    error = solver.solve(equation_of(*gle_matrices(fom))).error_bound
    factor = np.linalg.norm(A, 2) / np.linalg.eigvalsh(-(A + A.T) / 2)[0]
    assert BTReductor(fom, solver=solver, enforce_lmis='paper').shifts[0] == pytest.approx(factor * error, rel=0.03)


def test_a_common_lyapunov_function_does_not_cover_the_jumps():
    model = SwitchedLTIModel.from_matrices([-1, -1], 1, 1, jumps={(0, 1): 1.5, (1, 0): 1.5}, T=10, initial_data=[1.0])
    assert model.output(SwitchingSignal.periodic([0, 1], 0.3, 10), input=0)[0, -1] > 10
    assert not model.stability().arbitrary_switching


def test_lmi_term_is_zero_where_the_lmis_hold_strictly():
    reductor = PBRReductor(synthetic_example(60))
    mode = reductor.reduce(2).modes[0]
    A, B, sigma = dense(mode.A), dense(mode.B), np.diag(reductor.hsv()[0][:2])
    assert np.linalg.eigvalsh(A @ sigma + sigma @ A.T + B @ B.T)[-1] < -0.01
    assert 0 <= reductor.reduce(1).output_error_bound(0, input=1).terms['lmi'] < 1e-5


@pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
def test_switching_term_adds_to_the_bound():
    fom = door_example(100)
    rom, (signal, u) = PBRReductor(fom, gramians='lyapunov').reduce(4), scenario(fom)
    bound = rom.output_error_bound(signal, input=u)
    assert bound.total - bound.terms['switching'] < l2_error(fom, rom, signal, u) <= bound.total


@pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
def test_the_sum_up_to_the_rank_needs_a_remainder():
    fom = synthetic_example(100)
    reductor, (signal, u) = PBRReductor(fom, solver=GLESolver(tol=1e-2), tighten=False), scenario(fom)
    rom = reductor.reduce(100)
    bound = rom.output_error_bound(signal, input=u)
    assert bound.total - bound.terms['remainder'] < l2_error(fom, rom, signal, u) <= bound.total
    assert not reductor.reduce(100, pointwise_bound=False).output_error_bound(signal, input=u).certified


def test_pseudospectral_constant_is_twice_the_printed_one():
    needed = spla.solve_continuous_lyapunov([[-1.0]], [[-1.0]]).item()
    assert needed <= pseudospectral_constant([[-1.0]], 1e-3) < 1.01 * needed
