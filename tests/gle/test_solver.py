from functools import cache

import numpy as np
import pytest
import scipy.linalg as spla
import scipy.sparse as sps
from hypothesis import given
from oracles import equation_of, gle_error, gle_matrices, kronecker_solve, seeds
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation

from pymor_switched import (
    GeneralizedLyapunovEquation,
    GLEError,
    GLESolver,
    KrylovLyapunovSolver,
    ReductionWarning,
    UnstableError,
)
from pymor_switched.examples import black_scholes_example, door_example, synthetic_example

METHODS = ['projection', 'stationary']


@cache
def synthetic():
    matrices = gle_matrices(synthetic_example(200))
    return equation_of(*matrices), kronecker_solve(*matrices)


@pytest.mark.slow
@pytest.mark.parametrize('method', METHODS)
@pytest.mark.parametrize('tol', [1e-2, 1e-4, 1e-6, 1e-8, 1e-10])
def test_synthetic_bound_is_valid_and_sharp(tol, method):
    equation, X = synthetic()
    assert np.linalg.norm(X, 2) == pytest.approx(1.206451, abs=1e-6)
    solution = GLESolver(tol=tol, method=method).solve(equation)
    error = gle_error(X, solution.Z)
    assert solution.certified and error <= solution.error_bound <= min(tol, 10 * error)


def test_stationary_history_holds_the_papers_bound():
    equation, X = synthetic()
    history = GLESolver(tol=1e-6, method='stationary').solve(equation).history
    A, _, (N,), B = gle_matrices(synthetic_example(200))
    iterate = np.zeros_like(X)
    for entry in history[:12]:
        iterate = spla.solve_continuous_lyapunov(A.toarray(), -N @ iterate @ N.T - B @ B.T)
        assert np.linalg.norm(X - iterate, 2) <= entry['error']
    assert history[-1]['gamma'] == pytest.approx(4.26, abs=0.06)
    assert history[-1]['inner_tol'] < 1e-3 * history[0]['inner_tol']
    assert history[-1]['inner_residual'] <= history[-1]['inner_tol']


@pytest.mark.parametrize('method', METHODS)
@given(seeds)
def test_random_equations(method, seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 26))
    A, E, *N = rng.standard_normal((2 + rng.integers(4), n, n)) / np.sqrt(n)
    A = A + 3 * rng.random() * np.triu(A, 1)
    E = [None, np.eye(n) + E @ E.T, np.eye(n) + 0.3 * E][rng.integers(3)]
    mass = np.eye(n) if E is None else E
    A = mass @ (A - (np.linalg.eigvals(A).real.max() + rng.uniform(0.1, 1)) * np.eye(n))
    if N:
        L = np.kron(A, mass) + np.kron(mass, A)
        radius = abs(np.linalg.eigvals(np.linalg.solve(L, sum(np.kron(M, M) for M in N)))).max()
        N = [M * np.sqrt(rng.uniform(0.1, 0.8) / radius) for M in N]
    B = rng.standard_normal((n, rng.integers(1, 4))) * 10 ** rng.uniform(-8, 8)
    X, rtol = kronecker_solve(A, E, N, B), 10 ** rng.uniform(-8, -1)
    solution = GLESolver(rtol=rtol, method=method).solve(equation_of(A, E, N, B, trans=rng.random() < 0.5))
    assert solution.certified and gle_error(X, solution.Z) <= solution.error_bound <= rtol * np.linalg.norm(X, 2)
    Z = solution.Z.to_numpy()
    R = A @ Z @ Z.T @ mass.T + mass @ Z @ Z.T @ A.T + sum(M @ Z @ Z.T @ M.T for M in N) + B @ B.T
    assert solution.residual_norm == pytest.approx(np.linalg.norm(R, 2), rel=1e-3, abs=1e-11 * np.linalg.norm(X, 2))


@pytest.mark.parametrize('trans', [False, True])
@given(seeds)
def test_random_sparse_equations_with_mass(trans, seed):
    rng, n = np.random.default_rng(seed), 70
    A = sps.diags([rng.uniform(0.5, 1), -2.05, rng.uniform(0.5, 1)], [-1, 0, 1], (n, n)) * 100
    E = sps.diags([0.2, rng.uniform(0.5, 2, n), 0.2], [-1, 0, 1], (n, n))
    N = [sps.diags(rng.uniform(-0.7, 0.7, n - k), k) for k in (0, 1)]
    B = rng.standard_normal((n, 2))
    X, rtol = kronecker_solve(A, E, N, B), 10 ** rng.uniform(-9, -2)
    solution = GLESolver(rtol=rtol).solve(equation_of(A, E, N, B, trans))
    assert solution.certified and gle_error(X, solution.Z) <= solution.error_bound <= rtol * np.linalg.norm(X, 2)


@pytest.mark.parametrize('trans', [False, True])
@pytest.mark.parametrize('with_product', [False, True])
def test_black_scholes_is_certified_in_a_badly_scaled_product(trans, with_product):
    n = 410
    A, _, N, B = gle_matrices(black_scholes_example(n), 1e-6, trans)
    product = NumpyMatrixOperator(sps.diags(1 / np.arange(1.0, n + 1) ** 2)) if with_product else None
    solution = GLESolver(rtol=1e-8, product=product).solve(equation_of(A, None, N, B, trans))
    X = kronecker_solve(A, None, N, B)
    assert solution.certified and gle_error(X, solution.Z) <= solution.error_bound <= 1e-8 * np.linalg.norm(X, 2)


def oscillators(pairs):
    """Stable, and dissipative in no diagonal product."""
    blocks = [[[0.1, w], [-w, -1.1 - w / 4]] for w in np.linspace(1, 30, pairs)]
    return sps.block_diag(blocks, format='csc'), np.ones((2 * pairs, 1))


def test_large_equation_without_any_product_is_solved_but_not_certified():
    A, B = oscillators(1100)
    solution = GLESolver(rtol=1e-8).solve(equation_of(A, None, [], B))
    assert not solution.certified and 'product' in solution.reason
    Z = solution.Z.to_numpy()[:2]
    assert np.allclose(Z @ Z.T, spla.solve_continuous_lyapunov(A[:2, :2].toarray(), -np.ones((2, 2))), rtol=1e-4)


def test_moderate_equation_without_a_sparse_product_is_certified_densely():
    A, B = oscillators(210)
    solution = GLESolver(rtol=1e-7).solve(equation_of(A, None, [], B))
    assert solution.certified
    assert gle_error(spla.solve_continuous_lyapunov(A.toarray(), -B @ B.T), solution.Z) <= solution.error_bound


def test_terms_that_lead_out_of_every_krylov_space():
    n = 30
    A, N, B = -sps.identity(n), sps.diags([1.0], [-1], (n, n)), np.eye(n, 1)
    for certify in (True, False):
        solution = GLESolver(tol=1e-6, certify=certify).solve(equation_of(A, None, [N], B))
        assert gle_error(np.diag(0.5 ** np.arange(1, n + 1)), solution.Z) <= (1e-6 if certify else 1e-4)


@pytest.mark.parametrize('inner', [ADILyapunovSolver(), KrylovLyapunovSolver()])
def test_inner_solvers_plug_in(inner):
    matrices = gle_matrices(synthetic_example(60), 0.3)
    solution = GLESolver(tol=1e-7, method='stationary', inner_solver=inner).solve(equation_of(*matrices, trans=True))
    assert gle_error(kronecker_solve(*matrices), solution.Z) <= solution.error_bound <= 1e-7


@pytest.mark.parametrize('trans', [False, True])
def test_krylov_solver_serves_pymor(trans):
    A, _, _, B = gle_matrices(door_example(150))
    E = sps.diags(np.linspace(1, 2, 150)).tocsc()
    Z = LyapunovEquation.from_matrices(A, E, B.T if trans else B, trans).solve_lr(KrylovLyapunovSolver())
    X = kronecker_solve(A, E, [], B)
    assert gle_error(X, Z) < 1e-8 * np.linalg.norm(X, 2)


def test_zero_source_is_certified_only_with_a_certificate():
    equation = synthetic()[0]
    equation = equation.with_(B=equation.B * 0)
    assert GLESolver().solve(equation).certified and not GLESolver(certify=False).solve(equation).certified


def test_operators_on_sparse_arrays():
    equation, X = synthetic()
    A, N = (NumpyMatrixOperator(sps.csr_array(op.matrix)) for op in (equation.A, equation.N[0]))
    solution = GLESolver(tol=1e-6).solve(equation.with_(A=A, N=[N]))
    assert solution.certified and gle_error(X, solution.Z) <= solution.error_bound <= 1e-6


def test_defaults_and_zero_source():
    equation, X = synthetic()
    assert gle_error(X, equation.solve_lr()) < 1e-9
    solution = GLESolver().solve(equation.with_(B=equation.B * 0))
    assert len(solution.Z) == 0 and solution.error_bound == 0


@pytest.mark.slow
@pytest.mark.parametrize('method', METHODS)
@pytest.mark.parametrize('n', [30, 3000])
def test_unsolvable_equation(n, method):
    with pytest.raises(GLEError, match='no positive semidefinite solution'):
        GLESolver(method=method).solve(equation_of(*gle_matrices(synthetic_example(n), 2.0)))


@pytest.mark.parametrize('method', METHODS)
@pytest.mark.parametrize('n', [30, 3000])
def test_unreachable_tolerance_carries_the_best_solution(n, method):
    with pytest.raises(GLEError, match='rounding') as caught:
        GLESolver(tol=1e-20, method=method).solve(equation_of(*gle_matrices(synthetic_example(n), 0.2)))
    assert 1e-20 < caught.value.solution.error_bound < 1e-11


def test_rank_limit():
    with pytest.raises(GLEError, match='max_rank'):
        GLESolver(max_rank=8).solve(synthetic()[0])


@pytest.mark.parametrize('n', [50, 5000])
@pytest.mark.parametrize('kind', ['singular', 'symmetric', 'drift', 'oscillating', 'undamped'])
def test_unstable_matrices(n, kind):
    A = sps.diags([1.0, -2, 1], [-1, 0, 1], (n, n)).tolil()
    if kind == 'singular':
        A[0, 0] = A[-1, -1] = -1
    elif kind in ('symmetric', 'drift'):
        A[7, 7], A[7, 8] = 1, 1 if kind == 'symmetric' else 0.5
    else:
        A = sps.block_diag([A, np.array([[0, 3], [-3, 0]]) + (kind == 'oscillating') * 0.2 * np.eye(2)])
    with pytest.raises(UnstableError, match='not asymptotically stable'):
        GLESolver().solve(equation_of(A, None, [], np.ones((A.shape[0], 1))))


def test_wrong_product_is_reported_and_not_trusted():
    equation, X = synthetic()
    with pytest.warns(ReductionWarning, match='product'):
        solution = GLESolver(tol=1e-6, product=NumpyMatrixOperator(-np.eye(200))).solve(equation)
    assert gle_error(X, solution.Z) <= solution.error_bound


@pytest.mark.parametrize(
    'call, message',
    [
        (lambda: GLESolver(tol=-1), 'tol'),
        (lambda: GLESolver(method='adi'), 'method'),
        (lambda: GLESolver(product=np.eye(2)), 'product'),
        (lambda: GeneralizedLyapunovEquation.from_matrices(-np.eye(2), None, np.eye(2), [1, 1]), 'N must be a list'),
        (lambda: GeneralizedLyapunovEquation.from_matrices(-np.eye(2), None, [np.eye(3)], [1, 1]), r'N\[0\]'),
        (lambda: GeneralizedLyapunovEquation.from_matrices(-np.eye(2), None, [], np.ones((2, 1)), True), 'B has shape'),
        (lambda: equation_of(-np.eye(2), np.ones((2, 2)), [], np.ones(2)).solve_lr(), 'E is singular'),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
