import numpy as np
import pytest
import scipy.sparse as sps
from oracles import check_bounds, gle_error, kronecker_solve, scenario

from pymor_switched import (
    BTReductor,
    GeneralizedLyapunovEquation,
    GLESolver,
    PBRReductor,
    RadauTimeStepper,
    SwitchedLTIModel,
)

ngs = pytest.importorskip('ngsolve')
binding = pytest.importorskip('pymor.bindings.ngsolve')
demo = pytest.importorskip('with_ngsolve')


def numpy_twin(fom):
    def matrix(op):
        return sps.csr_matrix(tuple(map(np.array, op.matrix.CSR())))

    mode = fom.modes[0]
    return SwitchedLTIModel.from_matrices(
        [matrix(m.A) for m in fom.modes],
        mode.B.array.to_numpy(),
        mode.C.array.to_numpy().T,
        E=matrix(mode.E),
        T=fom.T,
        time_stepper=fom.time_stepper,
    )


@pytest.fixture
def forbid_numpy(monkeypatch):
    return lambda: monkeypatch.setattr(
        binding.NGSolveVector, 'to_numpy', lambda *_, **__: pytest.fail('to_numpy was called')
    )


@pytest.mark.parametrize('method', ['projection', 'stationary'])
@pytest.mark.parametrize('trans', [False, True])
def test_solver(method, trans, forbid_numpy, monkeypatch):
    fom = demo.plate(0.25)
    first, second = numpy_twin(fom).modes
    forbid_numpy()
    N = 0.02 * (fom.modes[1].A - fom.modes[0].A)
    equation = GeneralizedLyapunovEquation(fom.modes[0].A, fom.modes[0].E, [N], fom.modes[0].B.array, trans)
    solution = GLESolver(rtol=1e-6, method=method).solve(equation)
    monkeypatch.undo()
    X = kronecker_solve(first.A.matrix, first.E.matrix, [0.02 * (second.A.matrix - first.A.matrix)], first.B.matrix)
    assert solution.certified and gle_error(X, solution.Z) <= solution.error_bound <= 1e-6 * np.linalg.norm(X, 2)


@pytest.mark.slow
@pytest.mark.parametrize('make', [BTReductor, PBRReductor, lambda fom: PBRReductor(fom, gramians='coupled')])
def test_reductors_match_numpy(make, forbid_numpy):
    fom = demo.plate(0.15)
    twin, (signal, u) = numpy_twin(fom), scenario(fom)
    forbid_numpy()
    reductor = make(fom)
    rom = reductor.reduce(5)
    assert np.allclose(rom.output(signal, input=u), make(twin).reduce(5).output(signal, input=u), rtol=0, atol=1e-6)
    assert check_bounds(fom, rom, signal, u) < 2
    assert reductor.reconstruct(rom.solve(signal, input=u), signal) in fom.solution_space


def test_radau_needs_no_complex_solve(forbid_numpy):
    fom = demo.plate(0.25).with_(time_stepper=RadauTimeStepper(20))
    twin, (signal, u) = numpy_twin(fom), scenario(fom, 3)
    forbid_numpy()
    assert np.allclose(fom.output(signal, input=u), twin.output(signal, input=u), rtol=0, atol=1e-13)


def test_non_symmetric_modes(forbid_numpy):
    fom = demo.plate(0.2, wind=1.0, method='umfpack')
    twin = numpy_twin(fom)
    forbid_numpy()
    reductor = PBRReductor(fom, gramians='lyapunov')
    assert np.allclose(reductor.hsv()[0][:4], PBRReductor(twin, gramians='lyapunov').hsv()[0][:4], rtol=1e-5)
    check_bounds(fom, reductor.reduce(4), *scenario(fom))


def test_a_symmetric_solver_on_a_non_symmetric_matrix_is_caught():
    with pytest.raises(Exception, match='non-symmetric'):
        demo.plate(0.2, wind=1.0, method='sparsecholesky').output(0, input=1)


def test_dirichlet_spaces_are_refused():
    V = ngs.H1(demo.plate(0.5).solution_space.V.mesh, dirichlet='left')
    space, (u, v) = binding.NGSolveVectorSpace(V), V.TnT()
    A = binding.NGSolveMatrixOperator(ngs.BilinearForm(-u * v * ngs.dx).Assemble().mat, space, space)
    with pytest.raises(ValueError, match='Robin'):
        GeneralizedLyapunovEquation(A, None, [], space.zeros())
