"""Find a switched model among the variables of a MAT file."""

import re
from typing import Any

import numpy as np

from pymor_switched.files.mat_variables import read_variables
from pymor_switched.files.mat_writing import FORMAT_VERSION, VERSION, write_model
from pymor_switched.models.steppers import STEPPERS

__all__ = ['read_model', 'write_model']

MATRIX_NAME = re.compile(r'([a-e])_?(\d+)?', re.IGNORECASE)


def read_model(path: Any, replaced: set[str]) -> dict[str, Any]:
    """The arguments of `from_matrices`, but for the `replaced` ones."""
    variables = read_variables(path)
    found = ', '.join(f'{name} ({_describe(value)})' for name, value in variables.items()) or 'nothing'
    try:
        variables = _unwrap(variables)
        version = variables.get(VERSION, np.array(FORMAT_VERSION))
        if np.size(version) != 1 or version.item() != FORMAT_VERSION:
            raise ValueError(
                f'it has format version {np.ravel(version)}, but this release reads version '
                f'{FORMAT_VERSION}; upgrade pymor_switched'
            )
        arguments = {name: _matrices(variables, name) for name in 'ABCDE' if name not in replaced}
        if missing := [name for name in 'ABC' if name not in replaced and arguments[name] is None]:
            raise ValueError(
                f'{" and ".join(missing)} cannot be found. Save each as one matrix, a cell array, a 3-D '
                f'array or as {missing[0]}1, {missing[0]}2, ..., or pass {missing[0]}=...'
            )
        _require_same_numbering(variables, replaced)
        for name, reader in (
            ('T', _end_time),
            ('jumps', _jumps),
            ('initial_data', _initial_data),
            ('time_stepper', _time_stepper),
        ):
            if name not in replaced:
                arguments[name] = reader(variables)
        if any(
            isinstance(value := variables.get(name), np.ndarray) and value.any() for name in ('Ts', 'sampling_time')
        ):
            raise ValueError('it has a sampling time, but only continuous-time models are supported')
    except ValueError as error:
        raise ValueError(f'{path}: {str(error).rstrip(".")}. The file holds: {found}.') from None
    return arguments


def _describe(value: Any) -> str:
    if isinstance(value, dict):
        return f'struct with {", ".join(value)}'
    if isinstance(value, str):
        return 'text'
    return ('cell ' if _is_cell(value) else '') + 'x'.join(map(str, np.shape(value)))


def _is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _is_empty(value: Any) -> bool:
    return value is None or 0 in np.shape(value)


def _spellings(variables: dict[str, Any], letter: str) -> dict[str, int | None]:
    """The names that stand for this matrix, with their mode numbers."""
    matches = (MATRIX_NAME.fullmatch(name) for name in variables)
    return {m[0]: int(m[2]) if m[2] else None for m in matches if m and m[1].upper() == letter}


def _unwrap(variables: dict[str, Any]) -> dict[str, Any]:
    """Descend into the one struct, or array of structs, that holds the model."""
    places = {'the top level': variables}
    for name, value in variables.items():
        if isinstance(value, dict):
            places[name] = value
        elif _is_cell(value) and value.size and all(isinstance(entry, dict) for entry in value.flat):
            fields = dict.fromkeys(field for entry in value.flat for field in entry)
            places[name] = {field: np.fromiter((entry.get(field) for entry in value.flat), object) for field in fields}
    models = [name for name, place in places.items() if _spellings(place, 'A')]
    if len(models) > 1:
        raise ValueError(f'it is ambiguous, since {" and ".join(models)} each hold a model; save only one')
    if not models or places[models[0]] is variables:
        return variables
    inner = places[models[0]]
    return {name: value for name, value in variables.items() if name != models[0]} | inner


def _matrices(variables: dict[str, Any], letter: str) -> Any:
    names = _spellings(variables, letter)
    numbers = list(names.values())
    if len(set(numbers)) < len(numbers) or (None in numbers and len(numbers) > 1):
        raise ValueError(f'{letter} is ambiguous among {", ".join(names)}; keep one spelling, or pass {letter}=...')
    if not names:
        return None
    if None not in numbers:
        ordered = sorted(names, key=lambda name: names[name] or 0)
        first = names[ordered[0]] or 0
        if first > 1 or names[ordered[-1]] != first + len(ordered) - 1:
            raise ValueError(f'{", ".join(ordered)} leave out a mode; number them from 1 without gaps')
        return [None if _is_empty(variables[name]) else variables[name] for name in ordered]
    value = variables[next(iter(names))]
    if _is_empty(value):
        return None
    if _is_cell(value):
        if value.size not in value.shape:
            raise ValueError(f'the cell array {letter} has several rows and columns; use one entry per mode')
        entries = [None if _is_empty(entry) else entry for entry in value.flat]
    else:
        entries = list(np.moveaxis(value, 2, 0)) if np.ndim(value) == 3 else [value]
    return entries if len(entries) > 1 else entries[0]


def _require_same_numbering(variables: dict[str, Any], replaced: set[str]) -> None:
    numbers = {frozenset(_spellings(variables, letter).values()) for letter in 'ABCDE' if letter not in replaced}
    if len(numbers - {frozenset(), frozenset([None])}) > 1:
        raise ValueError(
            'the numbered matrices do not have the same numbers; give each for every mode, or once without a number'
        )


def _single(value: Any) -> Any:
    """The value that an array of structs repeats for each mode."""
    if _is_cell(value) and value.size and all(np.array_equal(entry, value.flat[0]) for entry in value.flat):
        return value.flat[0]
    return value


def _end_time(variables: dict[str, Any]) -> Any:
    T = _single(variables.get('T'))
    if _is_empty(T):
        return None
    if not isinstance(T, np.ndarray) or T.size != 1:
        raise ValueError('T is not one number, the end time; pass T=...')
    return T.item()


def _jumps(variables: dict[str, Any]) -> Any:
    jumps = variables.get('jumps')
    if jumps is None or _is_empty(jumps):
        return None
    if not _is_cell(jumps) or jumps.ndim != 2 or jumps.shape[0] != jumps.shape[1]:
        raise ValueError('jumps must be a square cell array whose entry {i, j} is the jump from mode i to mode j')
    return {pair: matrix for pair, matrix in np.ndenumerate(jumps) if not _is_empty(matrix)}


def _initial_data(variables: dict[str, Any]) -> Any:
    x0 = variables.get('x0')
    if x0 is None or _is_empty(x0):
        return None
    return x0 if not _is_cell(x0) else list(x0.flat) if x0.size > 1 else x0.flat[0]


def _time_stepper(variables: dict[str, Any]) -> Any:
    if 'time_stepper' not in variables and VERSION not in variables:
        return None
    method, nt = variables.get('time_stepper'), variables.get('nt')
    if not isinstance(method, str) or method not in STEPPERS or not isinstance(nt, np.ndarray) or nt.size != 1:
        raise ValueError(f'time_stepper must be one of {list(STEPPERS)}, with the number of steps in nt')
    return STEPPERS[method](int(nt.item()))
