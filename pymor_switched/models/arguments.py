"""Checks of the arguments of `SwitchedLTIModel` and of its parameter values."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from numbers import Integral, Number
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import VectorOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu, Parameters
from pymor.tools.frozendict import FrozenDict
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.linalg.arrays import is_numpy
from pymor_switched.linalg.checks import real_matrix, real_operator
from pymor_switched.linalg.maps import dense
from pymor_switched.simulation.signal import SwitchingSignal


def checked_modes(modes: Any) -> tuple[LTIModel, ...]:
    if not isinstance(modes, list | tuple) or not modes:
        raise ValueError('modes must be a non-empty list of LTIModels; use from_matrices for matrices.')
    for index, mode in enumerate(modes):
        if not isinstance(mode, LTIModel):
            raise TypeError(
                f'mode {index} must be an LTIModel, not {type(mode).__name__}; use from_matrices or from_parametric.'
            )
        if mode.sampling_time:
            raise ValueError(f'mode {index} is a discrete-time model; only continuous-time modes are supported.')
        if (mode.dim_input, mode.dim_output) != (modes[0].dim_input, modes[0].dim_output):
            raise ValueError(
                f'B and C give mode {index} {mode.dim_input} inputs and {mode.dim_output} outputs, but mode '
                f'0 {modes[0].dim_input} and {modes[0].dim_output}; pad B or C with zeros.'
            )
        if not mode.dim_input or not mode.order:
            raise ValueError(f'mode {index} has no input or no state; give B one zero column for a free system.')
        if mode.solution_space != modes[0].solution_space and not all(is_numpy(m.solution_space) for m in modes):
            raise ValueError(f'mode {index} has another state space than mode 0, which only NumPy-based modes may.')
        for name in 'ABCDE':
            if isinstance(op := getattr(mode, name), NumpyMatrixOperator):
                real_operator(op, f'{name} of mode {index}')
    return tuple(modes)


def checked_jumps(jumps: Any, modes: Sequence[LTIModel]) -> FrozenDict:
    if jumps is not None and not isinstance(jumps, Mapping):
        raise TypeError(f'jumps must be a dict from pairs (i, j) to operators or matrices, not {type(jumps).__name__}.')
    pairs, checked = list(permutations(range(len(modes)), 2)), {}
    for pair, op in (jumps or {}).items():
        if pair not in pairs:
            raise ValueError(
                f'jumps has the key {pair!r}; use pairs (i, j) of different modes from 0 to {len(modes) - 1}.'
            )
        i, j = map(int, pair)
        if not isinstance(op, Operator):
            op = NumpyMatrixOperator(real_matrix(op, f'jumps[{i}, {j}]'))
        if op.source != modes[i].solution_space or op.range != modes[j].solution_space:
            raise ValueError(
                f'jumps[{i}, {j}] has shape {(op.range.dim, op.source.dim)}, but must map the states of mode '
                f'{i} to those of mode {j}: shape {(modes[j].order, modes[i].order)}.'
            )
        checked[i, j] = op
    for i, j in pairs:
        if modes[i].order != modes[j].order and (i, j) not in checked:
            raise ValueError(
                f'A of mode {i} has order {modes[i].order} and A of mode {j} order {modes[j].order}. Make the '
                f'shapes agree, or give jumps[{i}, {j}] of shape {(modes[j].order, modes[i].order)}.'
            )
    return FrozenDict(checked)


def checked_initial_data(data: Any, modes: Sequence[LTIModel]) -> Any:
    """`None`, one vector-like operator, or a tuple with one per mode."""
    if data is None:
        return None
    if isinstance(data, list | tuple) and not all(isinstance(entry, Number) for entry in data):
        if len(data) == len(modes):
            return tuple(
                _initial_state(entry, mode, index) for index, (entry, mode) in enumerate(zip(data, modes, strict=True))
            )
        if any(isinstance(entry, Operator | VectorArray | np.ndarray) for entry in data):
            raise ValueError(
                f'initial_data lists {len(data)} states; pass one, or one for each of the {len(modes)} modes.'
            )
    for index, mode in enumerate(modes):
        data = _initial_state(data, mode, index)
    return data


def _initial_state(data: Any, mode: LTIModel, index: int) -> Operator:
    space = mode.solution_space
    if not isinstance(data, Operator | VectorArray) or (isinstance(data, VectorArray) and is_numpy(data.space)):
        array = dense(real_matrix(data.to_numpy() if isinstance(data, VectorArray) else data, 'initial_data'))
        if 1 in array.shape and array.size == space.dim and is_numpy(space):
            data = space.from_numpy(array.reshape(-1, 1))
    if isinstance(data, VectorArray) and len(data) == 1:
        data = VectorOperator(data.copy(), name='initial_data')
    if not isinstance(data, Operator) or data.range != space or data.source.dim != 1:
        raise ValueError(
            f'initial_data must be one vector from the state space of mode {index} (dimension {space.dim}); '
            'pass a list with one for each mode if their orders differ.'
        )
    return data


def refuse_reserved_parameters(modes: Sequence[LTIModel], *others: Any) -> None:
    for label, part in [
        *((f'mode {index}', mode) for index, mode in enumerate(modes)),
        ('A jump or initial_data', others),
    ]:
        if 'mode' in Parameters.of(part):
            raise ValueError(f"{label} has a parameter called 'mode', which is the name of the signal; rename it.")
        if 't' in Parameters.of(part):
            raise ValueError(f'{label} depends on the time t, but must be time-invariant; use the input or the signal.')


def as_dict(model: Any, mu: Any) -> dict[str, Any]:
    """Any form of parameter values as a dict. A lone value is the signal."""
    if mu is None:
        return {}
    if isinstance(mu, Mu):
        return dict(mu.items()) | mu.time_dependent_values
    if isinstance(mu, Mapping):
        return dict(mu)
    if isinstance(mu, list | tuple | np.ndarray) and (len(model.parameters) > 1 or np.shape(mu) == (1,)):
        return as_dict(model, model.parameters.parse(list(mu)))
    return {'mode': int(mu) if isinstance(mu, Integral) else mu}


def mode_parameters(model: Any, mu: Any) -> Mu:
    """The constant values of the modes' own parameters."""
    parameters = model.parameters - Parameters(mode=1)
    if not isinstance(mu, Mu | Mapping | SwitchingSignal | None):
        mu = parameters.parse(mu.copy() if isinstance(mu, np.ndarray) else mu)
    values = {
        name: value.copy() if isinstance(value, np.ndarray) else value
        for name, value in as_dict(model, mu).items()
        if name not in ('mode', 'input')
    }
    if values.keys() != parameters.keys():
        raise ValueError(
            f'mu gives values for {sorted(values)}, but the modes have the parameters {parameters}; '
            'pass a dict with exactly those.'
        )
    parsed = parameters.parse(values)
    if parsed.time_dependent_values:
        raise ValueError(
            f'mu makes {list(parsed.time_dependent_values)} depend on time, but only the signal and the '
            'input may; make a mode of each value.'
        )
    return parsed
