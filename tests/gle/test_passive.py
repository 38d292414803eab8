import numpy as np
import pytest
import scipy.sparse as sps
from oracles import equation_of, gle_error, kronecker_solve
from passive_models import filtered_cable, line, lyapunov_solution, rod
from pymor.operators.numpy import NumpyMatrixOperator

from pymor_switched import GLEError, GLESolver, UnstableError
from pymor_switched.exceptions import NoSolution
from pymor_switched.linalg.lyapunov import DenseLyapunov


def gramian_matrices(model, trans):
    A, E, B, C = model
    return (A.T, E.T, C.T) if trans else (A, E, B)


@pytest.mark.parametrize('trans', [False, True])
@pytest.mark.parametrize(
    'build, size, certify',
    [(line, 205, False), (line, 30, True), (filtered_cable, 205, True), (rod, 205, False), (rod, 30, True)],
)
def test_passive_modes_have_their_gramians(build, size, trans, certify):
    A, E, B = gramian_matrices(build(size), trans)
    X = lyapunov_solution(A, E, B)
    solution = GLESolver(rtol=1e-5, certify=certify).solve(equation_of(A, E, [], B, trans))
    error = gle_error(X, solution.Z)
    assert solution.error_bound <= 1e-5 * np.linalg.norm(X, 2)
    assert error <= (solution.error_bound if solution.certified else 2e-5 * np.linalg.norm(X, 2))


@pytest.mark.parametrize('trans', [False, True])
def test_large_structure_is_solved_at_low_rank(trans):
    elements = 2050
    A, E, B = gramian_matrices(rod(elements), trans)
    solution = GLESolver().solve(equation_of(A, E, [], B, trans))
    assert not solution.certified and solution.history[-1]['rank'] < 300
    # The H2 norm hardly depends on the mesh.
    coarse = rod(150)
    expected = coarse[3] @ lyapunov_solution(*coarse[:3]) @ coarse[3].T
    other_side = gramian_matrices(rod(elements), not trans)[2]
    assert np.sum((other_side.T @ solution.Z.to_numpy()) ** 2) == pytest.approx(expected.item(), rel=1e-3)


@pytest.mark.filterwarnings('error::pymor_switched.ReductionWarning')
def test_energy_may_be_given_as_the_product():
    """Scaled equations hide the energy from the search."""
    A, E, B, _ = filtered_cable(1020)
    mixing = sps.diags(np.resize([1.0, -30.0, 0.1], A.shape[0]), format='csc')
    solver = GLESolver(rtol=1e-8, product=NumpyMatrixOperator(E))
    mixed = solver.solve(equation_of(mixing @ A, mixing @ E, [], mixing @ B)).Z.to_numpy()[:2]
    assert mixed @ mixed.T == pytest.approx(lyapunov_solution(*filtered_cable(50)[:3])[:2, :2], rel=1e-4)


def test_switched_load_as_a_term():
    A, E, B, _ = line(12)
    N = [1e-4 * (line(12, load=20.0)[0] - A)]
    X = kronecker_solve(A, E, N, B)
    solution = GLESolver(rtol=1e-8).solve(equation_of(A, E, N, B))
    assert gle_error(X, solution.Z) <= 1e-8 * np.linalg.norm(X, 2)
    assert gle_error(lyapunov_solution(A, E, B), solution.Z) > 1e-4 * np.linalg.norm(X, 2)
    with pytest.raises(NoSolution, match='Scale N down'):
        GLESolver().solve(equation_of(A, E, [100 * N[0]], B))


def test_gramian_of_full_rank_is_not_called_unsolvable():
    A, E, B, _ = line(1100)
    with pytest.raises(GLEError, match='heads for max_rank, as each lightly damped') as caught:
        GLESolver(max_rank=60).solve(equation_of(A, E, [], B))
    assert not isinstance(caught.value, NoSolution)


def test_undamped_structure_is_refused():
    A, E, B, _ = rod(210, retardation=0.0)
    with pytest.raises(UnstableError):
        GLESolver().solve(equation_of(A, E, [], B))


def test_useless_certificate_gives_way_to_an_estimate():
    A, E, B, _ = filtered_cable(100)
    X = lyapunov_solution(A, E, B)
    solution = GLESolver(rtol=1e-9).solve(equation_of(A, E, [], B))
    assert not solution.certified and 'certified bound stops' in solution.reason
    assert gle_error(X, solution.Z) <= 1e-8 * np.linalg.norm(X, 2)


@pytest.mark.parametrize(
    'n, options', [(2, {}), (2, {'method': 'stationary'}), (60, {'rtol': 1e-10, 'certify': False}), (450, {})]
)
def test_very_slow_pole(n, options):
    rates = np.r_[1e-14, np.logspace(3, 0, n - 1)]
    X = 1 / (rates[:, None] + rates)
    solution = GLESolver(**options).solve(equation_of(sps.diags(-rates), None, [], np.ones((n, 1))))
    assert gle_error(X, solution.Z) <= 1e-10 * X.max()
    assert not solution.certified or gle_error(X, solution.Z) <= solution.error_bound


def test_dense_solver_keeps_the_sign_of_a_slow_pole():
    X = DenseLyapunov(np.array([[-1e-14, 0], [1, -1e3]])).solve(-np.eye(2))
    assert X[0] == pytest.approx([5e13, 5e10])
