"""The certificate's allowances, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sps
from oracles import equation_of
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched import GLESolver
from pymor_switched.gle.residual import Residual
from pymor_switched.linalg.arrays import EPS
from pymor_switched.linalg.maps import matrix_map
from pymor_switched.linalg.products import accurate_product

exact = np.vectorize(Fraction, otypes=[object])


def exact_solution(A, b):
    n = len(A)
    identity = np.eye(n, dtype=int).astype(object)
    M = np.hstack([np.kron(exact(A), identity) + np.kron(identity, exact(A)), -np.kron(exact(b), exact(b))[:, None]])
    for i in range(n * n):
        M[i] /= M[i, i]
        for j in set(range(n * n)) - {i}:
            M[j] -= M[j, i] * M[i]
    return M[:, -1].reshape(n, n)


@pytest.mark.parametrize('stiffness', [1e2, 1e4, 1e6, 1e8])
def test_bound_holds_where_the_product_with_A_cancels(stiffness):
    for seed in range(20):
        Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, 2)))[0]
        A = -Q @ np.diag([1, stiffness]) @ Q.T
        A = (A + A.T) / 2
        solution = GLESolver().solve(equation_of(A, None, [], Q[:, 0]))
        Z = exact(solution.Z.to_numpy())
        error = np.linalg.norm((exact_solution(A, Q[:, 0]) - Z @ Z.T).astype(float), 2)
        assert solution.certified and error <= solution.error_bound


@pytest.mark.parametrize('form', [np.asarray, sps.csc_matrix, sps.csr_array])
def test_accurate_product_of_a_stiff_matrix_and_smooth_vectors(form):
    n = 60
    A = np.pi * sps.diags([1.0, -2, 1], [-1, 0, 1], (n, n)).toarray() * np.logspace(-20, 20, n)[:, None]
    A[[0, -1]] = 0
    Z = np.column_stack([np.cos(np.linspace(0, 0.1, n)), 1e-30 * np.exp(np.linspace(0, 0.1, n)), np.zeros(n)])
    image = accurate_product(matrix_map(form(A)))(NumpyVectorSpace.from_numpy(Z))

    def errors(computed):
        return np.linalg.norm((exact(A) @ exact(Z) - exact(computed)).astype(float), axis=0)

    allowed = EPS * (image.vectors.norm() + image.cancelled)
    assert np.all(errors(image.vectors.to_numpy()) <= allowed)
    assert np.all(errors(A @ Z)[:2] > 1000 * allowed[:2])


@pytest.mark.parametrize('seed', range(5))
def test_allowances_cover_the_exact_residual(seed):
    rng, n = np.random.default_rng(seed), 8
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A, N, B = -Q * np.logspace(0, 5, n) @ Q.T, 0.1 * rng.standard_normal((n, n)), Q[:, :2]
    equation = equation_of(A, None, [N], B)
    problem, Z = equation.as_problem(), equation.solve_lr()
    X = exact(Z.to_numpy()) @ exact(Z.to_numpy()).T
    R = (exact(A) @ X + X @ exact(A).T + exact(N) @ X @ exact(N).T + exact(B) @ exact(B).T).astype(float)
    residual = Residual(problem, Z)
    U = residual.U.to_numpy()
    assert np.linalg.norm(U @ residual.M @ U.T - R, 2) <= residual.rounding
    S, bounds = -(A + A.T), residual.relative_to(problem.side.S_inverse)
    F = residual.envelope(problem.side.S_inverse).to_numpy()
    for difference in (bounds.upper * S - R, bounds.lower * S + R, F @ F.T - R, F @ F.T + R):
        assert np.linalg.eigvalsh(difference)[0] >= 0
