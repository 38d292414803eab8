"""Each option works or speaks, and each message claims only what was established."""

import numpy as np
import pytest
import scipy.sparse as sps
from oracles import equation_of, gle_error, gle_matrices, kronecker_solve
from pymor.core.defaults import set_defaults
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation

from pymor_switched import GeneralizedLyapunovEquation, GLEError, GLESolver, KrylovLyapunovSolver, ReductionWarning
from pymor_switched.examples import door_example, synthetic_example
from pymor_switched.gle.constants import contraction_factor, lyapunov_sigma_min, pseudospectral_constant

pytestmark = pytest.mark.filterwarnings('error::pymor_switched.ReductionWarning')

MATRICES = gle_matrices(synthetic_example(60), 0.3)
EQUATION = equation_of(*MATRICES)


def door_equation():
    A, _, _, B = gle_matrices(door_example(150))
    return LyapunovEquation.from_matrices(A, None, B)


@pytest.mark.parametrize('method', ['projection', 'stationary'])
@pytest.mark.parametrize('tol, rtol', [(1e-2, 1e-7), (1e-7, 1e-2)])
def test_the_tighter_tolerance_decides(tol, rtol, method):
    assert 1e-9 < GLESolver(tol, rtol, method).solve(EQUATION).error_bound <= 1e-7


@pytest.mark.parametrize('method', ['projection', 'stationary'])
def test_certify_false_estimates(method):
    solution = GLESolver(tol=1e-6, method=method, certify=np.False_).solve(EQUATION)
    assert not solution.certified and 'certify=False' in solution.reason
    assert gle_error(kronecker_solve(*MATRICES), solution.Z) < 1e-5


def test_product_brings_a_certificate_that_is_not_found_otherwise():
    A, H = np.array([[0.1, 2], [-2, -1.6]]), np.array([[1, 0.4], [0.4, 1]])
    A, H = (sps.block_diag([M] * 1001, format='csc') for M in (A, H))
    equation = equation_of(A, None, [], np.ones((2002, 1)))
    assert not GLESolver().solve(equation).certified
    assert GLESolver(product=NumpyMatrixOperator(H)).solve(equation).certified


def test_maxiter_limits_the_stationary_method():
    with pytest.raises(GLEError, match='maxiter was reached') as caught:
        GLESolver(method='stationary', maxiter=3).solve(EQUATION)
    assert len(caught.value.solution.history) == 3


def test_maxiter_is_not_blamed_by_the_projection_method():
    with pytest.warns(ReductionWarning, match='maxiter has no effect'):
        solver = GLESolver(tol=1e-20, maxiter=3)
    with pytest.raises(GLEError, match='rounding errors allow no more'):
        solver.solve(EQUATION)


def test_a_changed_default_does_not_warn():
    key = 'pymor_switched.gle.solver.GLESolver.maxiter'
    set_defaults({key: 5})
    try:
        assert GLESolver().maxiter == 5
    finally:
        set_defaults({key: 1000})


@pytest.mark.parametrize('options', [{'max_rank': 2}, {'inner_solver': KrylovLyapunovSolver(max_rank=2)}])
def test_max_rank_limits_the_inner_solves(options):
    with pytest.raises(GLEError, match='max_rank=2'):
        GLESolver(method='stationary', **options).solve(EQUATION)


@pytest.mark.parametrize(
    'options, message',
    [
        ({'inner_solver': KrylovLyapunovSolver(rtol=1e-3)}, 'rtol of inner_solver'),
        ({'inner_solver': ADILyapunovSolver(adi_tol=1e-3)}, 'adi_tol of inner_solver'),
        ({'inner_solver': ADILyapunovSolver(), 'max_rank': 50}, 'max_rank has no effect'),
    ],
)
def test_idle_options_warn(options, message):
    with pytest.warns(ReductionWarning, match=message):
        GLESolver(method='stationary', **options)


def test_another_inner_solver_is_called_as_it_is():
    calls = []

    class Counting(KrylovLyapunovSolver):
        def _solve(self, equation):
            calls.append(self.rtol)
            return super()._solve(equation)

    solution = GLESolver(tol=1e-3, method='stationary', inner_solver=Counting(rtol=1e-7)).solve(EQUATION)
    assert calls == [1e-7] * len(solution.history)


def test_options_of_the_krylov_solver():
    equation = door_equation()
    assert len(equation.solve_lr(KrylovLyapunovSolver(rtol=1e-2))) < len(equation.solve_lr(KrylovLyapunovSolver()))
    with pytest.raises(GLEError, match='max_rank=4'):
        equation.solve_lr(KrylovLyapunovSolver(max_rank=4))
    with pytest.warns(ReductionWarning, match='stops falling'):
        equation.solve_lr(KrylovLyapunovSolver(rtol=1e-30))


def test_trans_transposes():
    A, _, N, B = MATRICES
    Z = EQUATION.with_(trans=1).solve_lr()
    assert gle_error(kronecker_solve(A.T, None, [M.T for M in N], B), Z) < 1e-8
    assert gle_error(kronecker_solve(*MATRICES), Z) > 1e-2


def test_methods_of_sigma_min():
    A = np.array([[-1, 1.8], [0, -1]])
    assert lyapunov_sigma_min(A) == lyapunov_sigma_min(A, method='dissipative') == pytest.approx(0.2, rel=1e-4)
    assert lyapunov_sigma_min(A, method='general') > 0.5
    with pytest.raises(ValueError, match='does not apply'):
        lyapunov_sigma_min([[-1, 5], [0, -1]], method='dissipative')


@pytest.mark.parametrize(
    'n, options, message',
    [
        (4, {'method': 'stationary'}, 'spectral radius of L\\^-1 Pi is at least 1'),
        (30, {'certify': False}, '^The iteration did not converge.*Scale N down'),
        (3000, {}, '^The iteration did not converge.*Scale N down'),
    ],
)
def test_strong_terms_are_asserted_only_where_they_were_shown(n, options, message):
    with pytest.raises(GLEError, match=message):
        GLESolver(**options).solve(equation_of(*gle_matrices(synthetic_example(n), 3.0)))


def test_strong_terms_do_not_rule_out_a_solution():
    equation = equation_of(-np.eye(2), None, [np.diag([0, 2.0])], np.eye(2, 1))
    assert gle_error(np.diag([0.5, 0]), equation.solve_lr(GLESolver(certify=False))) < 1e-14
    with pytest.raises(GLEError, match='unless B misses'):
        equation.solve_lr()


@pytest.mark.parametrize(
    'call, message',
    [
        (lambda: GLESolver(certify='False'), 'certify'),
        (lambda: GLESolver(rtol=0), 'rtol'),
        (lambda: GLESolver(max_rank=0), 'max_rank'),
        (lambda: GLESolver(maxiter=1.5), 'maxiter'),
        (lambda: GLESolver(inner_solver=KrylovLyapunovSolver()), 'stationary'),
        (lambda: GLESolver().solve(door_equation()), 'GeneralizedLyapunovEquation'),
        (lambda: KrylovLyapunovSolver(rtol=-1), 'rtol'),
        (lambda: KrylovLyapunovSolver(max_rank=-1), 'max_rank'),
        (lambda: EQUATION.with_(trans='N'), 'trans'),
        (lambda: GeneralizedLyapunovEquation.from_matrices(-1, None, [], 1, 'name'), 'trans'),
        (lambda: EQUATION.solve_lr(ADILyapunovSolver()), 'inner_solver'),
        (lambda: contraction_factor(np.eye(2)), 'GeneralizedLyapunovEquation'),
        (lambda: lyapunov_sigma_min(-np.eye(2), method='exact'), 'method'),
        (lambda: lyapunov_sigma_min(-np.eye(2, 3)), 'A has shape'),
        (lambda: lyapunov_sigma_min(-np.eye(2), np.eye(3)), 'E has shape'),
        (lambda: pseudospectral_constant(-np.eye(2), 0), 'epsilon'),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
