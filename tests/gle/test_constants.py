import numpy as np
import pytest
import scipy.linalg as spla
import scipy.sparse as sps
from oracles import equation_of, gle_matrices

from pymor_switched.examples import synthetic_example
from pymor_switched.gle.constants import contraction_factor, lyapunov_sigma_min, pseudospectral_constant

G, K = np.random.default_rng(0).standard_normal((2, 12, 12))
ROTATIONS = spla.block_diag(*([[-a, 5], [-5, -a]] for a in np.linspace(0.3, 2, 6)))


def sigma_min(A, E):
    return np.linalg.svd(np.kron(A, E) + np.kron(E, A), compute_uv=False)[-1]


@pytest.mark.parametrize(
    'A, method',
    [
        (-G @ G.T - np.eye(12), 'auto'),
        (ROTATIONS, 'auto'),
        (np.triu(G) - 4 * np.eye(12) + 9 * np.eye(12, k=11), 'auto'),
        (-G @ G.T - np.eye(12) + K - K.T, 'general'),
    ],
)
def test_sigma_min_is_exact_for_symmetric_normal_and_general_matrices(A, method):
    assert lyapunov_sigma_min(A, method=method) == pytest.approx(sigma_min(A, np.eye(12)), rel=1e-4)


@pytest.mark.parametrize('E', [np.eye(12), np.eye(12) + 0.1 * K @ K.T])
def test_sigma_min_of_a_dissipative_matrix_is_a_lower_bound(E):
    A = -G @ G.T - np.eye(12) + K - K.T
    assert 0.02 * sigma_min(A, E) < lyapunov_sigma_min(A, E) <= sigma_min(A, E)


def test_sigma_min_at_large_order():
    A = sps.diags([1.0, -2, 1], [-1, 0, 1], (20_000, 20_000))
    assert lyapunov_sigma_min(A) == pytest.approx(8 * np.sin(np.pi / 40_002) ** 2, rel=1e-4)


@pytest.mark.slow
def test_the_papers_constants():
    c = contraction_factor(equation_of(*gle_matrices(synthetic_example(200))))
    assert c == pytest.approx(0.8098, abs=3e-4) and c / (1 - c) == pytest.approx(4.26, abs=0.01)
    assert 0.8098 < contraction_factor(equation_of(*gle_matrices(synthetic_example(3000)))) < 0.82


@pytest.mark.parametrize('A', [np.array([[-1.0]]), ROTATIONS, 0.2 * np.triu(G, 1) - 2 * np.eye(12)])
def test_pseudospectral_constant_bounds_the_solution_operator(A):
    worst = np.linalg.norm(spla.solve_continuous_lyapunov(A, -np.eye(len(A))), 2)
    assert worst <= pseudospectral_constant(A, 0.1) < np.inf


def test_pseudospectrum_must_stay_in_the_left_half_plane():
    with pytest.raises(ValueError, match='lower epsilon'):
        pseudospectral_constant([[-1.0]], 1.5)
