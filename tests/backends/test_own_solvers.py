import numpy as np
import pytest
import scipy.sparse as sps
from oracles import check_bounds, scenario
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.bindings.scipy import ScipyBicgStabSolver, ScipyLGMRESSolver
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.interface import Solver
from scipy.sparse.linalg import splu

from pymor_switched import GLESolver, PBRReductor, RadauTimeStepper, ReductionWarning, SwitchedLTIModel
from pymor_switched.examples import door_example, synthetic_example
from pymor_switched.linalg import pencil
from pymor_switched.linalg.factorize import invert_matrix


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
    monkeypatch.setattr(
        pencil, 'invert_matrix', lambda M: invert_matrix(M) if M.shape[0] < 100 else pytest.fail('bypassed')
    )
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


@pytest.mark.parametrize('size', [1, 1e-7, 1e-200])
@pytest.mark.parametrize('Solver', [ScipyLGMRESSolver, ScipyBicgStabSolver])
@pytest.mark.parametrize('place', ['stepper', 'A', 'E'])
def test_iterative_solvers_are_refined_to_rounding(place, Solver, size):
    mass = NumpyMatrixOperator(sps.diags([0.2, 1, 0.2], [-1, 0, 1], (60, 60), format='csc'))
    plain = synthetic_example(60).with_(time_stepper=ImplicitEulerTimeStepper(12))
    plain, solver = plain.with_(modes=[mode.with_(E=mass) for mode in plain.modes]), Solver(tol=1e-6)
    fom = plain.with_(time_stepper=ImplicitEulerTimeStepper(12, solver))
    if place != 'stepper':
        fom = plain.with_(modes=[m.with_(**{place: getattr(m, place).with_(solver=solver)}) for m in plain.modes])
    signal = scenario(plain, 2)[0]
    assert np.allclose(fom.output(signal, input=size), plain.output(signal, input=size), rtol=0, atol=1e-13 * size)
    if size == 1e-7 and Solver is ScipyLGMRESSolver:  # BiCGStab breaks down on the unit vectors of this model
        check_bounds(fom, PBRReductor(fom, gramians='lyapunov').reduce(6), signal, size)


def test_an_operator_that_is_not_linear_to_rounding_is_not_certified():
    class Noisy(Operator):
        linear = True

        def __init__(self, exact):
            self.exact, self.source, self.range = exact, exact.source, exact.range

        def apply(self, U, mu=None):
            return self.source.from_numpy(self.exact.apply(U).to_numpy() + 1e-9 * abs(U.to_numpy()))

        def apply_adjoint(self, V, mu=None):
            return self.exact.apply_adjoint(V)

    mode = synthetic_example(40).modes[1]
    noisy = mode.with_(A=Noisy(mode.A), shifted_system_solver=ScipyLGMRESSolver(tol=1e-7))
    with pytest.warns(ReductionWarning, match='not linear to rounding'):
        rom = PBRReductor(SwitchedLTIModel([noisy], T=1), solver=GLESolver(rtol=1e-4, certify=False)).reduce(2)
    assert not rom.error_estimator.certified
