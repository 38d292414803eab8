import numpy as np
import pytest
import scipy.linalg as spla
from oracles import gle_error
from passive_models import filtered_cable, line, lyapunov_solution, rod

from pymor_switched import GLESolver, PBRReductor, SwitchedLTIModel
from pymor_switched.exceptions import NoSolution


def switched(*modes, T=1e-2):
    A, E, B, C = (list(matrices) for matrices in zip(*modes, strict=True))
    return SwitchedLTIModel.from_matrices(A, B, C, E=E, T=T)


def hankel_values(P, Q):
    return np.sqrt(np.sort(abs(np.linalg.eigvals(P @ Q)))[::-1])


def chain_operator(modes, rate):
    """The Kronecker matrix of the coupled reachability equations of two modes, and the inputs and outputs."""
    states = [np.linalg.solve(E.toarray(), A.toarray()) for A, E, _, _ in modes]
    _, (units, _) = spla.matrix_balance(states[0], permute=False, separate=True)
    one = np.eye(len(units))
    own = [np.kron(F, one) + np.kron(one, F) for F in (F * units / units[:, None] for F in states)]
    L = spla.block_diag(*own) + rate * np.kron([[-1, 1], [1, -1]], np.kron(one, one))
    inputs = [np.linalg.solve(E.toarray(), B)[:, 0] / units for _, E, B, _ in modes]
    return L, inputs, [C[0] * units for *_, C in modes]


def coupled_hankel_values(modes, rate):
    L, inputs, outputs = chain_operator(modes, rate)
    n = len(inputs[0])
    P = np.linalg.solve(L, -np.concatenate([np.kron(b, b) for b in inputs])).reshape(2, n, n)
    Q = np.linalg.solve(L.T, -np.concatenate([np.kron(c, c) for c in outputs])).reshape(2, n, n)
    return hankel_values(P[0], Q[0])


@pytest.mark.parametrize('mode', [line(205), filtered_cable(205), rod(205)], ids=['line', 'cable', 'rod'])
def test_hankel_values_of_one_passive_mode(mode):
    A, E, B, C = mode
    expected = hankel_values(lyapunov_solution(A, E, B), E.T @ lyapunov_solution(A.T, E.T, C.T) @ E)
    assert PBRReductor(switched(mode)).hsv()[0][:2] == pytest.approx(expected[:2], rel=1e-6)


@pytest.mark.parametrize(
    'modes, rate',
    [([line(8), line(8, load=20.0)], 1e6), ([rod(8), rod(8, damper=200.0)], 500.0), ([rod(8), rod(8, 2e6)], 500.0)],
)
def test_coupled_hankel_values(modes, rate):
    found = PBRReductor(switched(*modes), gramians='coupled', switching_rate=rate).hsv()[0]
    assert found[:4] == pytest.approx(coupled_hankel_values(modes, rate)[:4], rel=1e-6)


def test_projection_agrees_with_the_whole_space_on_a_coarser_mesh():
    options = {'gramians': 'coupled', 'solver': GLESolver(rtol=1e-9)}
    coarse, fine = (PBRReductor(switched(rod(n), rod(n, damper=200.0)), **options).hsv()[1] for n in (60, 1100))
    assert fine[:2] == pytest.approx(coarse[:2], rel=2e-2)


def test_generalized_gramian_of_a_switched_damper():
    """The damper acts where the force does, so the `N` term only feeds the tip's squared velocity back."""
    scaling = 1e-4
    damper = 200.0
    A, E, B, _ = rod(205)
    plain = lyapunov_solution(A, E, B)
    expected = 2 * plain / (1 - scaling * damper**2 * plain[-1, -1])
    reductor = PBRReductor(switched(rod(205), rod(205, damper=damper)), scaling=scaling)
    assert gle_error(expected, reductor.gramian_factors()[0][0]) <= 1e-7 * np.linalg.norm(expected, 2)


@pytest.mark.parametrize('elements', [10, 1100])
def test_switched_spring_that_pumps_energy_needs_a_discount(elements):
    rate = 2000.0

    def modes(n):
        return [rod(n, spring, retardation=1e-5) for spring in (0.0, 1e7)]

    growth = np.linalg.eigvals(chain_operator(modes(10), rate)[0]).real.max()
    assert growth > 0
    fom = switched(*modes(elements))
    with pytest.raises(NoSolution, match='switching_rate.*discount'):
        PBRReductor(fom, gramians='coupled', switching_rate=rate).hsv()
    values = PBRReductor(fom, gramians='coupled', switching_rate=rate, discount=growth).hsv()
    assert values[0][0] > 0
