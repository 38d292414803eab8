"""Checks that test_mpi.py starts under mpiexec. Each prints 'passed' at its end."""

import sys

import pymor_switched  # noqa: F401 (first, as in a user's script: the workers stop here)

# isort: split
import numpy as np
import pytest
from machines import battery
from oracles import check_bounds, kronecker_solve, scenario
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.parallel.mpi import MPIPool
from pymor.tools import mpi
from rods import distributed_model, serial_model

from pymor_switched import BTReductor, GeneralizedLyapunovEquation, GLEError, GLESolver, PBRReductor, RadauTimeStepper
from pymor_switched.examples import door_example, two_rooms_example

REDUCTORS = [BTReductor, PBRReductor, lambda fom, **options: PBRReductor(fom, gramians='coupled', **options)]


def pool():
    workers = MPIPool()
    for fom in (door_example(500), two_rooms_example(1.0)):
        cases = [scenario(fom), (0, lambda t, m=fom.dim_input: np.full(m, np.cos(t))), scenario(fom)]
        for make in REDUCTORS:
            serial, parallel = make(fom).reduce(6), make(fom, pool=workers).reduce(6)
            assert np.allclose(
                parallel.outputs(cases, True, workers), serial.outputs(cases, True), rtol=1e-9, atol=1e-12
            )
    many = battery(3, cells=(30, 14), steps=50).model
    serial, parallel = (REDUCTORS[2](many, pool=given).reduce(6).output(5, input=[1, 1]) for given in (None, workers))
    assert np.allclose(parallel, serial, rtol=1e-7, atol=1e-12)
    with pytest.raises(GLEError, match='smaller scaling'):
        PBRReductor(door_example(40), scaling=1, pool=workers).hsv()


def arrays():
    fom, twin = (build(40, time_stepper=ImplicitEulerTimeStepper(40)) for build in (distributed_model, serial_model))
    (first, second), (signal, u) = fom.modes, scenario(fom, 3)
    A, other, E = twin.modes[0].A.matrix, twin.modes[1].A.matrix, twin.modes[0].E.matrix
    for trans in (False, True):
        equation = GeneralizedLyapunovEquation(
            first.A, first.E, [0.2 * (second.A - first.A)], first.B.as_range_array(), trans
        )
        solution = GLESolver(rtol=1e-7).solve(equation)
        X = kronecker_solve(
            A.T if trans else A, E, [0.2 * ((other - A).T if trans else other - A)], twin.modes[0].B.matrix
        )
        error = abs(np.linalg.eigvalsh(X)[::-1][: len(solution.Z)] - solution.Z.norm2()).max()
        assert solution.certified and error <= solution.error_bound
    for make in REDUCTORS:
        rom = make(fom).reduce(4)
        assert np.allclose(rom.output(signal, input=u), make(twin).reduce(4).output(signal, input=u), rtol=0, atol=1e-7)
        check_bounds(fom, rom, signal, u)
    radau = [model.with_(time_stepper=RadauTimeStepper(3)).output(0, input=u) for model in (fom, twin)]
    assert np.allclose(*radau, rtol=0, atol=1e-12)


if __name__ == '__main__':
    assert mpi.size == 2
    {'pool': pool, 'arrays': arrays}[sys.argv[1]]()
    print('passed')
