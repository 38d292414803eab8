"""Every call that worked in release 0.1.0 still binds to the same parameters, with the same defaults."""

import inspect
import runpy
import sys
from contextlib import suppress
from functools import reduce
from importlib import import_module
from inspect import Parameter, Signature
from pathlib import Path

import numpy as np
import pytest
from pymor.algorithms.timestepping import TimeStepper
from pymor.analyticalproblems.functions import Function
from pymor.core.defaults import get_defaults
from pymor.models.interface import Model
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR

import pymor_switched as package
from pymor_switched.examples import synthetic_example

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def lines(name):
    return [line for line in (HERE / name).read_text(encoding='utf-8').splitlines() if line and line[0] != '#']


def split_call(line):
    """The name and the signature in `name(a, b=1)`; the signature of a bare name is `None`."""
    name, bracket, parameters = line.partition('(')
    return name, inspect.signature(eval(f'lambda {parameters[:-1]}: None', {'Path': Path})) if bracket else None


def released_names():
    for line in lines('names.txt'):
        if line.startswith('['):
            module = line.strip('[]')
        else:
            name, signature = split_call(line)
            yield pytest.param(module, name, signature, id=name)


def released_demos():
    return [pytest.param(script, signature, id=script) for script, signature in map(split_call, lines('demos.txt'))]


def signature_for_callers(item):
    signature = inspect.signature(item.__init__ if inspect.isclass(item) else item)
    return Signature([parameter for parameter in signature.parameters.values() if parameter.name != 'self'])


def breaks(released, current):
    """How a call that fits `released` can fail, or mean something else, with `current`."""
    found = []
    positions = [name for name, new in current.parameters.items() if new.kind == Parameter.POSITIONAL_OR_KEYWORD]
    for position, (name, old) in enumerate(released.parameters.items()):
        new = current.parameters.get(name)
        if new is None:
            found.append(f'{name} is gone')
        elif old.kind == Parameter.POSITIONAL_OR_KEYWORD and positions[position : position + 1] != [name]:
            found.append(f'{name} has moved')
        elif old.default is not Parameter.empty and repr(new.default) != repr(old.default):
            found.append(f'{name} has another default')
    for name, new in current.parameters.items():
        if name not in released.parameters and new.default is Parameter.empty and new.kind not in VARIADIC:
            found.append(f'{name} is newly required')
    return found


@pytest.mark.parametrize(
    'current, expected',
    [
        ('f(a, b=1, c=2, *, d=3)', []),
        ('f(a)', ['b is gone']),
        ('f(a, c=2, b=1)', ['b has moved']),
        ('f(a, *, b=1)', ['b has moved']),
        ('f(a, b=True)', ['b has another default']),
        ('f(a, b=1, *, c)', ['c is newly required']),
    ],
)
def test_breaks_are_noticed(current, expected):
    assert breaks(split_call('f(a, b=1)')[1], split_call(current)[1]) == expected


@pytest.mark.parametrize('module, name, released', list(released_names()))
def test_import_path_and_signature(module, name, released):
    module, path = import_module(module), name.split('.')
    item = reduce(getattr, path, module)
    assert path[0] in module.__all__ and callable(item)
    if released is not None:
        assert not breaks(released, signature_for_callers(item))


@pytest.mark.filterwarnings('ignore:Cyclopts application invoked without tokens')
@pytest.mark.parametrize('script, released', released_demos())
def test_flags_of_the_demos(script, released, monkeypatch, capsys):
    """The signature of `main` gives their order and defaults, and `--help` their spelling."""
    if script == 'demos/with_ngsolve.py':
        pytest.importorskip('ngsolve')
    if script == 'demos/with_scikit_fem.py':
        pytest.importorskip('skfem')
    assert not breaks(released, inspect.signature(import_module(Path(script).stem).main))

    monkeypatch.setenv('COLUMNS', '200')
    monkeypatch.setattr(sys, 'argv', [script, '--help'])
    with suppress(SystemExit):
        runpy.run_path(str(ROOT / script), run_name='__main__')
    words = capsys.readouterr().out.split()
    assert [name for name in released.parameters if f'--{name.replace("_", "-")}' not in words] == []


@pytest.mark.parametrize(
    'name, base',
    [
        ('GLEError', RuntimeError),
        ('UnstableError', ValueError),
        ('ReductionWarning', UserWarning),
        ('SwitchedLTIModel', Model),
        ('SwitchingSignal', Function),
        ('RadauTimeStepper', TimeStepper),
        ('KrylovLyapunovSolver', LyapunovSolverLR),
    ],
)
def test_base_classes(name, base):
    assert issubclass(getattr(package, name), base)


def test_paths_for_pymors_set_defaults():
    paths = {f'gle.solver.GLESolver.{name}' for name in ('tol', 'rtol', 'method', 'max_rank', 'maxiter')}
    paths |= {f'gle.krylov.KrylovLyapunovSolver.{name}' for name in ('rtol', 'max_rank')}
    assert {f'pymor_switched.{path}' for path in paths} <= set(get_defaults())


def test_attributes():
    fom = synthetic_example(20)
    reductor = package.BTReductor(fom)
    rom = reductor.reduce(4)
    bound = rom.output_error_bound(0, input=1)
    equation = package.GeneralizedLyapunovEquation.from_matrices(-np.eye(2), None, [0.5 * np.eye(2)], np.ones((2, 1)))
    solution = package.GLESolver(tol=1e-6, method='stationary').solve(equation)
    for item, names in [
        (rom, 'num_modes order times'),
        (rom.error_estimator, 'certified reason order'),
        (rom.stability(use_lmis=False), 'modes_stable arbitrary_switching min_dwell_time unstable_modes'),
        (reductor, 'shifts'),
        (bound, 'total terms certified reason'),
        (solution, 'Z error_bound certified residual_norm history reason'),
        (package.GLEError('message'), 'solution'),
    ]:
        assert [name for name in names.split() if not hasattr(item, name)] == [], type(item)
    assert set(bound.terms) == {'truncation', 'switching', 'lmi', 'remainder'}
    assert set(solution.history[-1]) >= {'rank', 'residual', 'error', 'gamma', 'delta', 'inner_residual', 'inner_tol'}
