"""Modes from the parameter values of one pyMOR model."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pymor.models.basic import InstationaryModel
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import VectorArrayOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.linalg.arrays import columns, concatenate, is_numpy, rows
from pymor_switched.linalg.checks import real_operator
from pymor_switched.linalg.factorize import own_solver
from pymor_switched.simulation.steppers import STEPPERS


def arguments_from_parametric(model: Any, mus: Iterable[Any]) -> dict[str, Any]:
    """The modes, and what else a `SwitchedLTIModel` takes over from `model`."""
    if isinstance(model, LTIModel):
        if model.sampling_time:
            raise ValueError('model is a discrete-time model; only continuous-time modes are supported.')
        operators = {'A': model.A, 'B': model.B, 'C': model.C, 'D': model.D, 'E': model.E}
        solver = model.shifted_system_solver or own_solver(model.A, model.E)
    elif isinstance(model, InstationaryModel):
        operators = {'A': -model.operator, 'B': model.rhs, 'C': model.output_functional, 'E': model.mass}
        solver = own_solver(model.operator, model.mass)
    else:
        raise TypeError(f'model must be an LTIModel or a linear InstationaryModel, not {type(model).__name__}.')
    for name, op in operators.items():
        if 't' in op.parameters or (name != 'B' and 'input' in op.parameters):
            raise ValueError(
                f'{name} of model depends on time or on the input, but modes must be time-invariant. '
                'Build an LTIModel whose inputs carry the dependence on time.'
            )
    if not isinstance(mus, list | tuple | np.ndarray) or not len(mus):
        raise ValueError('mus must be a non-empty list with the parameter values of each mode.')
    modes, initial = [], []
    fixed: dict[str, Operator] = {}
    for index, values in enumerate(mus):
        try:
            mu = (
                values
                if isinstance(values, Mu)
                else model.parameters.parse(values.copy() if isinstance(values, np.ndarray) else values)
            )
        except (ValueError, AttributeError) as error:
            raise ValueError(f'mus[{index}] does not fit the parameters {model.parameters}: {error}') from error
        assembled = {
            name: fixed.get(name) or _assemble(name, op, mu, f'{name} of mode {index}')
            for name, op in operators.items()
        }
        fixed = {name: op for name, op in assembled.items() if not operators[name].parametric}
        modes.append(LTIModel(**assembled, shifted_system_solver=solver))
        if model.initial_data is not None:
            initial.append(columns(real_operator(model.initial_data, 'initial_data', mu)))
    return {
        'modes': modes,
        'T': model.T,
        'visualizer': model.visualizer,
        'time_stepper': model.time_stepper if isinstance(model.time_stepper, tuple(STEPPERS.values())) else None,
        'initial_data': None if not initial else initial if model.initial_data.parametric else initial[0],
    }


def _assemble(name: str, op: Operator, mu: Mu, label: str) -> Operator:
    if name == 'B':
        B = _input_columns(op, mu, label) if 'input' in op.parameters else columns(real_operator(op, label, mu))
        return NumpyMatrixOperator(B.to_numpy(ensure_copy=True)) if is_numpy(B.space) else VectorArrayOperator(B)
    op = real_operator(op, label, mu)
    if name == 'C' and op.range.dim:
        C = rows(op)
        return NumpyMatrixOperator(C.to_numpy().T) if is_numpy(C.space) else VectorArrayOperator(C, adjoint=True)
    return op


def _input_columns(rhs: Operator, mu: Mu, label: str) -> VectorArray:
    """The columns of a right-hand side that is linear in the parameter `input`."""
    dim = rhs.parameters['input']
    B = concatenate(rhs.as_range_array(mu.with_(input=unit)) for unit in np.eye(dim))
    probe = -np.sqrt(np.arange(2.0, dim + 2))
    if (rhs.as_range_array(mu.with_(input=probe.copy())) - B.lincomb(probe)).norm()[0] > 1e-10 * B.norm().sum():
        raise ValueError(f'{label} is not linear in the input. Make a constant part an input of its own.')
    return B
