import numpy as np
import pytest
import scipy.linalg as spla
import scipy.sparse as sps
from hypothesis import given
from oracles import seeds
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.energy.search import own_metric
from pymor_switched.linalg.basis import Basis, norm_factor
from pymor_switched.linalg.factorize import invert_definite
from pymor_switched.linalg.lyapunov import DenseLyapunov
from pymor_switched.linalg.maps import IDENTITY, matrix_map
from pymor_switched.linalg.pencil import Pencil
from pymor_switched.linalg.spectra import is_definite, largest_eigenvalue


def laplacian(n):
    return sps.diags([-1.0, 2, -1], [-1, 0, 1], (n, n)).tocsc()


@given(seeds)
def test_basis_of_graded_and_rank_deficient_vectors(seed):
    rng = np.random.default_rng(seed)
    W = rng.standard_normal((120, 30)) * np.logspace(0, -18, 30) @ rng.standard_normal((30, 90))
    W[:, 3], W[:, 5] = 0, 1e-100 * W[:, 4]
    H = np.diag(rng.uniform(1, 100, 120))
    basis = Basis(NumpyVectorSpace(120), matrix_map(H))
    C = basis.extend(NumpyVectorSpace.from_numpy(W))
    V = basis.V.to_numpy()
    assert abs(V.T @ H @ V - np.eye(len(basis))).max() < 1e-13
    assert np.all(np.linalg.norm(V @ C - W, axis=0) <= 1e-13 * np.linalg.norm(W, axis=0))


def test_norm_factor_resolves_cancellation_that_a_gram_matrix_loses():
    a, b = np.linalg.qr(np.random.default_rng(0).standard_normal((50, 2)))[0].T
    F = norm_factor(NumpyVectorSpace.from_numpy(np.column_stack([a, a + 1e-12 * b])), IDENTITY)
    assert np.linalg.norm(F @ [1, -1]) == pytest.approx(1e-12, rel=1e-3, abs=0)


@pytest.mark.parametrize('symmetric', [False, True])
def test_dense_lyapunov_against_scipy(symmetric):
    A, C, E = np.random.default_rng(1).standard_normal((3, 90, 90)) / 10
    A, C, E = (A + A.T if symmetric else A) - 3 * np.eye(90), C @ C.T, np.eye(90) + E @ E.T
    expected = spla.solve_continuous_lyapunov(np.linalg.solve(E, A), C)
    assert np.allclose(DenseLyapunov(A, E).solve(C), expected, rtol=0, atol=1e-12)


@given(seeds)
def test_eigenvalue_enclosure(seed):
    rng = np.random.default_rng(seed)
    K, M = rng.uniform(0, 1, 3000) ** rng.uniform(0.2, 5), rng.uniform(1, 2, 3000)
    lower, upper = largest_eigenvalue(matrix_map(sps.diags(K)), NumpyVectorSpace(3000), matrix_map(sps.diags(1 / M)))
    assert lower <= (K / M).max() * (1 + 1e-12) and (K / M).max() <= upper <= 1.06 * lower


@pytest.mark.parametrize('offset, expected', [(0.9, True), (1.0, False), (1.1, False), (500, False)])
def test_definiteness_tests_see_one_bad_eigenvalue(offset, expected):
    S = laplacian(200) - offset * 4 * np.sin(np.pi / 402) ** 2 * sps.identity(200)
    assert (invert_definite(S) is not None) == (invert_definite(S.toarray()) is not None) == expected
    assert is_definite(matrix_map(S), NumpyVectorSpace(200)) == expected


def test_diagonal_scaling_for_a_large_non_dissipative_matrix():
    weights = np.linspace(0, 1, 3000) ** 2 * 100 + 0.01
    A = -sps.diags(weights) @ laplacian(3000)
    assert invert_definite(-(A + A.T).tocsc()) is None
    H = own_metric(Pencil(NumpyMatrixOperator(A.tocsc()))).H.matrix
    S = -(H @ A + A.T @ H)
    assert spla.eigvalsh_tridiagonal(S.diagonal(), S.diagonal(1))[0] > 0
