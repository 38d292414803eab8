import numpy as np
import pytest
from oracles import check_bounds, scenario
from pymor.solvers.interface import Solver
from scipy.sparse.linalg import splu

from pymor_switched import PBRReductor, RadauTimeStepper
from pymor_switched.examples import door_example


class CholeskyLike(Solver):
    """Takes real positive definite matrices only, and lists those that it was given."""

    def __init__(self):
        self._factors = {}

    def _solve(self, operator, V, mu, initial_guess):
        assert operator.matrix.dtype == V.to_numpy().dtype == float and operator.matrix.diagonal().min() > 0
        if operator not in self._factors:
            self._factors[operator] = splu(operator.matrix.tocsc())
        return operator.source.from_numpy(self._factors[operator].solve(V.to_numpy())), {}


@pytest.mark.parametrize(
    'attach',
    [
        lambda mode, solver: mode.with_(A=mode.A.with_(solver=solver)),
        lambda mode, solver: mode.with_(shifted_system_solver=solver),
    ],
)
def test_the_operators_solver_does_all_shifted_solves(attach, monkeypatch):
    plain, solver = door_example(100).with_(time_stepper=RadauTimeStepper(20)), CholeskyLike()
    fom, (signal, u) = plain.with_(modes=[attach(mode, solver) for mode in plain.modes]), scenario(plain, 2)
    y, hsv = plain.output(signal, input=u), PBRReductor(plain).hsv()
    monkeypatch.setattr('pymor_switched.linalg.pencil.invert_matrix', lambda _: pytest.fail('the solver was bypassed'))
    reductor = PBRReductor(fom)
    assert np.allclose(fom.output(signal, input=u), y, rtol=0, atol=1e-11) and np.allclose(
        reductor.hsv()[0][:6], hsv[0][:6]
    )
    check_bounds(fom, reductor.reduce(12), signal, u)
    assert len(solver._factors) > 5


def test_scikit_fem():
    pytest.importorskip('skfem')
    from with_scikit_fem import plate

    fom = plate(4)
    assert check_bounds(fom, PBRReductor(fom, gramians='coupled').reduce(6), *scenario(fom)) < 2
