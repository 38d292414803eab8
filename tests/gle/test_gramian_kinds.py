import numpy as np
import pytest
import scipy.sparse as sps
from oracles import dense, gle_error, kronecker_solve, small_model
from pymor.core.pickle import dumps, loads

from pymor_switched import GeneralizedLyapunovEquation, GLEError, GLESolver, SwitchedLTIModel
from pymor_switched.gramians.equations import Equations
from pymor_switched.gramians.kinds import CoupledGramians, GLEGramians, LyapunovGramians
from pymor_switched.linalg.lyapunov import DenseLyapunov
from pymor_switched.simulation.system import System

SOLVER = GLESolver(certify=False)


def equations_of(fom):
    return Equations(System(fom), None, 0.0)


@pytest.mark.parametrize('orders', [(7, 4), (5, 5)])
@pytest.mark.parametrize('Kind, s', [(LyapunovGramians, None), (GLEGramians, 0)])
def test_sources_are_carried_over_by_the_jumps(Kind, s, orders):
    rng = np.random.default_rng(0)
    modes = [small_model(seed, n, modes=1).modes[0] for seed, n in enumerate(orders)]
    J = {(i, j): rng.standard_normal((orders[j], orders[i])) for i, j in [(0, 1), (1, 0)]}
    equations = equations_of(SwitchedLTIModel(modes, J))
    assert Kind(SOLVER).s(equations) == s
    for j, (R, S) in enumerate(Kind(SOLVER).factors(equations)):
        own, other = modes[j], modes[1 - j]
        A, E, B, C = map(dense, (own.A, own.E, own.B, own.C))
        if Kind is GLEGramians:
            B = np.hstack([B, E @ J[1 - j, j] @ np.linalg.solve(dense(other.E), dense(other.B))])
            C = np.vstack([C, dense(other.C) @ J[j, 1 - j]])
        assert gle_error(kronecker_solve(A, E, [], B), R) < 1e-9
        assert gle_error(kronecker_solve(A.T, E.T, [], C.T), S) < 1e-9


@pytest.mark.parametrize('rate', [2.0, 3.0])
def test_coupled_gramians_follow_jumps_out_of_every_krylov_space(rate):
    n = 60
    shift = sps.diags([1.0], [-1], (n, n))
    fom = SwitchedLTIModel.from_matrices(
        [-sps.identity(n)] * 2, np.eye(n, 1), np.eye(1, n), jumps={(0, 1): shift, (1, 0): shift}
    )
    R, _ = CoupledGramians(SOLVER, rate).factors(equations_of(fom))[0]
    assert gle_error(np.diag((rate / (2 + rate)) ** np.arange(n) / (2 + rate)), R) < 1e-6


def test_coupled_gramians_that_diverge_say_so():
    fom = SwitchedLTIModel.from_matrices([-1, -1], 1, 1, jumps={(0, 1): 2, (1, 0): 2})
    with pytest.raises(GLEError, match='^The iteration did not converge.*Lower switching_rate'):
        CoupledGramians(SOLVER, 10.0).factors(equations_of(fom))


def test_the_scaling_is_computed_once_and_equations_can_travel():
    calls, equations = [], equations_of(small_model())
    kind = GLEGramians(SOLVER, lambda equations, references: calls.append(list(references)) or 0.01)
    assert kind.s(equations) == kind.reference_s(equations, 1) == 0.01
    R, _ = kind.factors(equations)[1]
    P, _ = kind.reference_solutions(equations, 1)
    assert calls == [[0, 1, 2], [1]]
    assert gle_error(R.to_numpy() @ R.to_numpy().T, P.Z) < 1e-9
    assert loads(dumps(equations)).modes == range(3)


def test_a_changed_equation_forgets_the_side_of_its_mode():
    equation = equations_of(small_model()).lyapunov_equation(0, trans=False)
    faster = equation.with_(A=2 * equation.A)
    Z = equation.solve_lr().to_numpy()
    assert type(faster) is GeneralizedLyapunovEquation and gle_error(Z @ Z.T / 2, faster.solve_lr()) < 1e-9


@pytest.mark.parametrize('A', [-np.eye(3), np.triu(-np.ones((3, 3)))])
def test_another_leak_leaves_the_dense_solver_alone(A):
    solver = DenseLyapunov(A)
    for leak, X in ((3, solver.with_leak(3).solve(np.eye(3))), (0, solver.solve(np.eye(3)))):
        assert np.allclose(A @ X + X @ A.T - leak * X, np.eye(3))
