"""Whatever pyMOR, SciPy or python-control can make is a mode."""

import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sps
from oracles import check_bounds, dense, scenario, small_model
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.iosys import LTIModel, PHLTIModel, SecondOrderModel
from pymor.operators.constructions import AdjointOperator, InverseOperator, LowRankOperator, VectorArrayOperator
from pymor.operators.list import NumpyListVectorArrayMatrixOperator
from pymor.operators.numpy import NumpyGenericOperator, NumpyMatrixOperator

from pymor_switched import (
    BTReductor,
    GeneralizedLyapunovEquation,
    GLESolver,
    PBRReductor,
    RadauTimeStepper,
    SwitchedLTIModel,
    SwitchingSignal,
)
from pymor_switched.examples import door_example, synthetic_example

pytestmark = pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')
SIGNAL = SwitchingSignal([0.73], [0, 1])
SETTINGS = {'T': 2, 'time_stepper': RadauTimeStepper(20)}


def rod(n, speed):
    A = speed * n * sps.diags([1.0, -2.2, 1], [-1, 0, 1], (n, n), format='csc')
    return LTIModel.from_matrices(A, np.linspace(1, 2, n)[:, None], np.full((1, n), 1 / n))


def updated(mode):
    """With output feedback."""
    update = LowRankOperator(mode.B.as_range_array(), -np.eye(1), mode.C.as_source_array())
    return mode.with_(A=(mode.A + update).assemble())


def listed(mode):
    A = NumpyListVectorArrayMatrixOperator(mode.A.matrix)
    B, C = (A.source.from_numpy(M) for M in (mode.B.matrix, mode.C.matrix.T))
    return LTIModel(A, VectorArrayOperator(B), VectorArrayOperator(C, adjoint=True))


def vibrating(mode):
    K = -mode.A.matrix
    return SecondOrderModel.from_matrices(
        sps.identity(mode.order, format='csc'), K / 5, K, mode.B.matrix, mode.C.matrix
    )


def by_action(mode):
    A = NumpyGenericOperator(mode.A.matrix.dot, mode.A.matrix.T.dot, mode.order, mode.order, linear=True)
    return mode.with_(A=A)


def port_hamiltonian(mode):
    J = sps.diags([1.0, -1], [-1, 1], mode.A.matrix.shape, format='csc')
    return PHLTIModel.from_matrices(J, -mode.A.matrix, mode.B.matrix)


KINDS = {
    'sum': lambda mode: mode + rod(7, 3),
    'series': lambda mode: mode * rod(mode.order, 3),
    'nested': lambda mode: (mode - updated(rod(9, 1))) * rod(5, 2),
    'low rank': updated,
    'list': listed,
    'second order': vibrating,
    'action only': by_action,
    'port-Hamiltonian': port_hamiltonian,
    'inverse': lambda mode: mode.with_(A=-InverseOperator(mode.A) @ AdjointOperator(mode.A) @ mode.A * -1.0),
}


def plain_twin(fom):
    def matrix(op):
        return op.apply(op.source.from_numpy(np.eye(op.source.dim))).to_numpy()

    return SwitchedLTIModel.from_matrices(
        *([matrix(getattr(m, name)) for m in fom.modes] for name in 'ABCDE'), **SETTINGS
    )


@pytest.mark.parametrize('kind', KINDS)
def test_composite_modes_match_their_matrices(kind, tmp_path):
    fom = SwitchedLTIModel([KINDS[kind](rod(12, speed)) for speed in (1, 2)], **SETTINGS)
    twin, reductor = plain_twin(fom), PBRReductor(fom, gramians='coupled')
    assert np.allclose(fom.solve(SIGNAL, input=1).to_numpy(), twin.solve(SIGNAL, input=1).to_numpy())
    assert np.allclose(reductor.hsv()[1][:3], PBRReductor(twin, gramians='coupled').hsv()[1][:3])
    rom = reductor.reduce(2, projection='bfsr')
    assert check_bounds(twin, rom, SIGNAL, 1) < 1.5 and fom.stability().modes_stable
    for states in fom.solve(SIGNAL, input=1), reductor.reconstruct(rom.solve(SIGNAL, input=1), SIGNAL):
        assert states in fom.solution_space
    fom.to_mat_file(tmp_path / 'model.mat')
    assert np.allclose(
        SwitchedLTIModel.from_mat_file(tmp_path / 'model.mat').output(1, input=1), twin.output(1, input=1)
    )


@pytest.mark.parametrize('kind', ['sum', 'series', 'low rank', 'list'])
def test_large_composite_modes_stay_sparse_and_are_certified(kind, monkeypatch):
    fom = SwitchedLTIModel([KINDS[kind](rod(3000, speed / 1e3)) for speed in (1, 2)], **SETTINGS)
    original = sps.csc_matrix.toarray
    monkeypatch.setattr(
        sps.csc_matrix, 'toarray', lambda M: original(M) if min(M.shape) < 100 else pytest.fail('dense')
    )
    for reductor in BTReductor(fom), PBRReductor(fom, gramians='coupled'):
        rom = reductor.reduce(2)
        y, bound = rom.output(SIGNAL, input=1, return_error_estimate=True)
        assert rom.error_estimator.certified and np.all(abs(y - fom.output(SIGNAL, input=1)) <= bound)


def test_update_that_makes_a_singular_matrix_stable():
    insulated = door_example(500).modes[0]
    mode = updated(
        insulated.with_(A=NumpyMatrixOperator(insulated.A.matrix + 0.5 * sps.identity(500))).with_(
            B=NumpyMatrixOperator(np.ones((500, 1))), C=NumpyMatrixOperator(np.full((1, 500), 1 / 500)), D=None
        )
    )
    fom = SwitchedLTIModel([mode], T=2)
    assert np.allclose(BTReductor(fom).hsv()[0], 0.5) and np.allclose(fom.output(input=1), 1 - np.exp(-fom.times))


@pytest.mark.parametrize('kind', ['sum', 'list', 'low rank'])
def test_the_solver_takes_composite_operators(kind):
    mode = KINDS[kind](rod(12, 1))
    solution = GLESolver(rtol=1e-8).solve(GeneralizedLyapunovEquation(mode.A, None, [], mode.B.as_range_array(), True))
    twin, Z = plain_twin(SwitchedLTIModel([mode])).modes[0], solution.Z.to_numpy()
    A, B = dense(twin.A), dense(twin.B)
    assert solution.Z in mode.A.source and np.allclose(A.T @ Z @ Z.T + Z @ Z.T @ A, -B @ B.T, atol=1e-5)


@pytest.mark.parametrize('library', ['scipy.signal', 'control'])
def test_state_space_objects(library):
    StateSpace, fom = pytest.importorskip(library).StateSpace, small_model(modes=2)
    fom = fom.with_(modes=[mode.with_(E=None) for mode in fom.modes])
    matrices = [[dense(getattr(mode, name)) for name in 'ABCD'] for mode in fom.modes]
    model = SwitchedLTIModel([StateSpace(*entry) for entry in matrices], T=2)
    assert np.allclose(model.output(SIGNAL, input=[1, 2]), fom.output(SIGNAL, input=[1, 2]))
    with pytest.raises(ValueError, match='mode 0 is a discrete-time'):
        SwitchedLTIModel([StateSpace(*matrices[0], dt=0.1)])
    with pytest.raises(TypeError, match='to_ss'):
        SwitchedLTIModel([scipy.signal.TransferFunction([1], [1, 1])])


def test_sums_and_differences():
    fom = small_model(n=8, initial_data=np.arange(8.0), jumps={(0, 1): np.eye(8)[::-1]})
    rom, single = PBRReductor(fom, gramians='coupled').reduce([3, 5, 4]), small_model(5).modes[0]
    signal, u = scenario(fom)
    y, y_r, y_1 = (
        m.output(q, input=u) for m, q in ((fom, signal), (rom, signal), (SwitchedLTIModel([single], T=2), 0))
    )
    for model, expected in (fom - rom, y - y_r), (rom + fom, y + y_r), (-rom, -y_r), (fom - single, y - y_1):
        assert np.allclose(model.output(signal, input=u), expected) and model.error_estimator is None
    assert np.allclose((single + fom).output(signal, input=u), y + y_1)
    assert np.allclose((rom - fom).solve(signal, input=u).blocks[1].to_numpy(), fom.solve(signal, input=u).to_numpy())
    with pytest.raises(ValueError, match='3 and 2 modes'):
        fom - small_model(modes=2)
    with pytest.raises(ValueError, match='time steppers'):
        fom - fom.with_(time_stepper=ImplicitEulerTimeStepper(5))


def test_the_error_system_can_be_reduced():
    fom = synthetic_example(500)
    error = fom - BTReductor(fom).reduce(2)
    assert check_bounds(error, PBRReductor(error, gramians='coupled').reduce(6), *scenario(fom)) < 2


@pytest.mark.parametrize('m, p', [(2, 1), (1, 2)])
def test_a_flat_list_for_d_is_one_matrix_where_it_fits(m, p):
    model = SwitchedLTIModel.from_matrices([-np.eye(3)] * 2, np.ones((3, m)), np.ones((p, 3)), D=[4, 7])
    assert all(np.array_equal(dense(mode.D), np.reshape([4, 7], (p, m))) for mode in model.modes)
