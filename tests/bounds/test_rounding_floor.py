"""Models on which the rounding of the full simulation is as large as the error of the reduction."""

import numpy as np
import pytest
import scipy.linalg as spla
import scipy.sparse as sps
from hypothesis import given
from oracles import check_bounds, seeds
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.bindings.scipy import ScipyLUSolveSolver
from pymor.operators.numpy import NumpyMatrixOperator

from pymor_switched import PBRReductor, SwitchedLTIModel, SwitchingSignal
from pymor_switched.energy.mechanical import mechanical_metrics
from pymor_switched.linalg.pencil import Pencil

pytestmark = pytest.mark.filterwarnings('ignore::pymor_switched.ReductionWarning')


@pytest.mark.parametrize('solver', [None, ScipyLUSolveSolver()])
@given(seeds)
def test_an_ill_conditioned_mass_with_uneven_ports(solver, seed):
    """The reductor changes the units of this model, and the simulation does not."""
    rng = np.random.default_rng(seed)
    spread = np.logspace(0, -rng.uniform(2, 4), 3)
    root = spla.block_diag(*(np.linalg.qr(rng.standard_normal((3, 3)))[0] * spread for _ in range(2)))
    E, *A = (root * factors @ root.T for factors in (1, *rng.uniform(-6, -1, (2, 6))))
    sizes = np.repeat([1e3, 1e-3], 3)
    B, C = E @ (rng.standard_normal(6) / sizes), rng.standard_normal(6) * sizes
    stepper = ImplicitEulerTimeStepper(20, solver=solver)
    fom = SwitchedLTIModel.from_matrices([(M + M.T) / 2 for M in A], B, C, None, (E + E.T) / 2, 1, stepper)
    rom = PBRReductor(fom).reduce(int(rng.choice([3, 6])))
    assert np.isfinite(check_bounds(fom, rom, SwitchingSignal([0.5], [0, 1]), 'sin(3 * t[0])'))


@pytest.mark.parametrize('stiffness', [0, -0.2, -0.3, -0.9])
def test_a_free_or_buckling_body_has_the_dissipation_that_is_claimed(stiffness):
    A = np.array([[0, 1], [-stiffness, 0.0]])
    metrics = mechanical_metrics([Pencil(NumpyMatrixOperator(sps.csc_matrix(A))).shifted(1.0)])
    assert (metrics is None) == (stiffness < -0.25)
    for metric in metrics or ():
        space = metric.pencil.space
        H, W, claimed = (M.dense(space) for M in (metric.H, metric.test, metric.S_inverse))
        assert np.linalg.eigvalsh(2 * H - W.T @ A - A.T @ W - np.linalg.inv(claimed)).min() >= 0
