"""The switched linear time-invariant model."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from pymor.algorithms.timestepping import TimeStepper
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel
from pymor.parameters.base import Mu

from pymor_switched.bounds.stability import Stability, analyze_stability
from pymor_switched.files import matfile, matrix_files
from pymor_switched.linalg.checks import positive_number
from pymor_switched.models import arguments
from pymor_switched.models.matrices import modes_from_matrices
from pymor_switched.models.parametric import arguments_from_parametric
from pymor_switched.models.scenarios import evaluate_scenarios
from pymor_switched.simulation.inputs import parse_input
from pymor_switched.simulation.schedule import Schedule
from pymor_switched.simulation.signal import as_signal
from pymor_switched.simulation.steppers import RadauTimeStepper, method_of
from pymor_switched.simulation.system import System
from pymor_switched.simulation.tableau import TABLEAUS


class SwitchedLTIModel(Model):
    """The system `E_q x' = A_q x + B_q u`, `y = C_q x + D_q u`, whose mode `q(t)` jumps in time.

    The signal is the parameter `mode`: call `model.output({'mode': q}, input=u)` or `model.output(q, input=u)`,
    where `q` is a `SwitchingSignal` or an integer. `u` is anything pyMOR takes, a callable of a scalar `t`, or samples
    of shape `(dim_input, len(times))`, which are interpolated linearly. Outputs have shape `(dim_output, len(times))`.
    Steps are split at the switches, and at the time of a switch the new mode is active.

    Parameters
    ----------
    modes
        A sequence of continuous-time `LTIModel`s with the same numbers of inputs and outputs. They may be
        parametric, and may differ in order where jumps connect them; `solve` then pads the states with zeros.
        Their own end times, time steppers and initial data are not used.
    jumps
        A dict: `jumps[i, j]` is the operator or matrix applied to the state on a switch from mode `i` to mode `j`.
        A pair without one keeps the state.
    T
        The end time, needed for simulation.
    time_stepper
        A `RadauTimeStepper` (the default, with 1000 steps), `ImplicitEulerTimeStepper` or
        `ImplicitMidpointTimeStepper`.
    initial_data
        The state at time 0: a `VectorArray`, a vector-like `Operator` or a NumPy vector, or a list with one for each
        mode in which a run may start. The default is zero.
    error_estimator
        Set by the reductors. `with_` drops it when the modes, the jumps or the initial data change.
    visualizer
        An object with a `visualize` method for states.
    name
        The name of the model in logs.

    Attributes
    ----------
    num_modes
        The number of modes.
    order
        The highest order of a mode.
    times
        The uniform output grid on `[0, T]`.
    """

    linear = True
    _assembled: tuple[Any, System] | None = None

    def __init__(
        self,
        modes: Sequence[LTIModel],
        jumps: Mapping[tuple[int, int], Any] | None = None,
        T: float | None = None,
        time_stepper: TimeStepper | None = None,
        initial_data: Any = None,
        error_estimator: Any = None,
        visualizer: Any = None,
        name: str | None = None,
    ) -> None:
        self.modes = arguments.checked_modes(modes)
        super().__init__(
            dim_input=self.modes[0].dim_input, error_estimator=error_estimator, visualizer=visualizer, name=name
        )
        self.jumps = arguments.checked_jumps(jumps, self.modes)
        self.T = None if T is None else positive_number(T, 'T')
        self.time_stepper = RadauTimeStepper(1000) if time_stepper is None else time_stepper
        method_of(self.time_stepper)
        self.initial_data = arguments.checked_initial_data(initial_data, self.modes)
        arguments.refuse_reserved_parameters(self.modes, self.jumps, self.initial_data)
        self.num_modes, self.dim_output = len(self.modes), self.modes[0].dim_output
        self.solution_space = max((mode.solution_space for mode in self.modes), key=lambda space: space.dim)
        self.parameters_own = {'mode': 1}

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        E: Any = None,
        T: float | None = None,
        time_stepper: TimeStepper | None = None,
        **kwargs: Any,
    ) -> 'SwitchedLTIModel':
        """Create a model from dense or sparse matrices, which are copied.

        Each of `A`, `B`, `C`, `D` and `E` is a list with one matrix per mode, or one matrix that all modes share.
        Further keyword arguments go to the constructor.
        """
        return cls(modes_from_matrices(A, B, C, D, E), T=T, time_stepper=time_stepper, **kwargs)

    @classmethod
    def from_parametric(cls, model: Model, mus: Sequence[Any], **kwargs: Any) -> 'SwitchedLTIModel':
        """Create one mode for each parameter value in `mus` of an `LTIModel` or a linear `InstationaryModel`.

        `T`, an implicit time stepper, the initial data and the visualizer are taken over, unless keyword arguments
        replace them. The right-hand side of an `InstationaryModel` without inputs is multiplied by one scalar
        input, so `input=1` reproduces that model.
        """
        return cls(**arguments_from_parametric(model, mus) | kwargs)

    @classmethod
    def from_mat_file(cls, path: str | PathLike[str], **kwargs: Any) -> 'SwitchedLTIModel':
        """Read a MATLAB file. Keyword arguments of `from_matrices` replace what the file holds.

        Raises
        ------
        ValueError
            If the file is damaged, or if a matrix is missing or ambiguous. The message lists what was found.
        """
        return cls.from_matrices(**matfile.read_model(path, set(kwargs)) | kwargs)

    @classmethod
    def from_files(cls, A: Any, B: Any, C: Any, D: Any = None, E: Any = None, **kwargs: Any) -> 'SwitchedLTIModel':
        """Like `from_matrices`, with paths of Matrix Market (also gzipped), `.npy` or `.npz` files."""
        matrices = {
            name: matrix_files.read_each(paths, name) for name, paths in zip('ABCDE', (A, B, C, D, E), strict=True)
        }
        return cls.from_matrices(**matrices, **kwargs)

    def to_mat_file(self, path: str | PathLike[str]) -> None:
        """Write the matrices, jumps, `T`, time stepper and initial state atomically. The estimator is not stored."""
        if set(self.parameters) != {'mode'}:
            raise ValueError(
                f'A MAT file cannot hold the parameters {self.parameters}; fix their values with from_parametric first.'
            )
        matfile.write_model(path, self, self._system(Mu()))

    @property
    def times(self) -> np.ndarray:
        if self.T is None:
            raise ValueError('The model has no end time T. Pass T when you create it, or use model.with_(T=...).')
        return np.linspace(0, self.T, self.time_stepper.nt + 1)

    def with_(self, new_type: Any = None, **kwargs: Any) -> 'SwitchedLTIModel':
        if kwargs.keys() & {'modes', 'jumps', 'initial_data'}:
            kwargs.setdefault('error_estimator', None)
        return super().with_(new_type, **kwargs)

    def compute(
        self, data: dict[str, Any] | None = None, *, mu: Any = None, input: Any = None, **kwargs: Any
    ) -> dict[str, Any]:
        return super().compute(data, mu=self._parse(mu, input), **kwargs)

    def outputs(
        self, scenarios: Iterable[tuple[Any, Any]], return_error_estimate: bool = False, pool: Any = None
    ) -> Any:
        """`output` for many `(signal, input)` pairs, spread over a pyMOR `WorkerPool` if one is given.

        Returns an array of shape `(len(scenarios), dim_output, len(times))`, and with `return_error_estimate`
        a second one with the bounds.
        """
        return evaluate_scenarios(self, scenarios, return_error_estimate, pool)

    def output_error_bound(self, mu: Any = None, input: Any = None) -> Any:
        """For a reduced model: an `OutputErrorBound` on the `L2(0, T)` norm of the output's reduction error."""
        return self._estimator().output_error_bound(self._parse(mu, input), self)

    def stability(self, mu: Any = None, use_lmis: bool | None = None) -> Stability:
        """Test the modes, stability under arbitrary switching, and find a minimum dwell time.

        Parameters
        ----------
        mu
            The parameter values of parametric modes.
        use_lmis
            Whether to solve semidefinite programs, which needs the extra `lmi`. By default they are used if it is
            installed and the model is small enough.
        """
        return analyze_stability(
            self._system(arguments.mode_parameters(self, mu)),
            use_lmis,
            getattr(self.error_estimator, 'lyapunov_function', None),
        )

    def _parse(self, mu: Any, input: Any) -> Mu:
        values = arguments.as_dict(self, mu)
        if 'mode' not in values and self.num_modes > 1:
            raise ValueError("The switching signal is missing; pass a SwitchingSignal, an integer or {'mode': signal}.")
        if input is not None and 'input' in values:
            raise ValueError('The input is given both in mu and as input=; drop one.')
        signal = as_signal(values.get('mode', 0), self.num_modes)
        u = parse_input(values.get('input', input), self.dim_input, self.times)
        return arguments.mode_parameters(self, values).with_(mode=signal, input=u)

    def _schedule(self, mu: Mu) -> Schedule:
        values = dict(mu.items()) | mu.time_dependent_values
        return Schedule(self.times, TABLEAUS[method_of(self.time_stepper)], values['mode'], values['input'])

    def _system(self, mu: Mu) -> System:
        """The assembled model. The last one is kept, and with it its factorisations and propagators."""
        key = {name: mu[name].tolist() for name in self.parameters if name != 'mode'}
        assembled = self._assembled
        if assembled is None or assembled[0] != key:
            # six factorisations hold a regular step and the split steps before and after it
            assembled = self._assembled = key, System(self, Mu(key), self.time_stepper.solver, keep=6)
        return assembled[1]

    def _estimator(self) -> Any:
        if self.error_estimator is None:
            raise ValueError(
                'The model has no error estimator. Only models from a reductor have one, and it is lost '
                'in MAT files and when with_ changes the modes, the jumps or the initial data.'
            )
        return self.error_estimator

    def _compute(self, quantities: set[Any], data: dict[Any, Any], mu: Mu) -> None:
        if unknown := quantities - {'solution', 'output', 'solution_error_estimate', 'output_error_estimate'}:
            raise NotImplementedError(f'A switched model cannot compute {unknown}: its signal has no derivative.')
        estimator = self._estimator() if quantities - {'solution', 'output'} else None
        shortcut = getattr(estimator, 'pointwise_bound', None)  # takes the output that is computed here anyway
        keep_states = bool(quantities & {'solution', 'solution_error_estimate'}) or bool(estimator and not shortcut)
        system, schedule = self._system(mu), self._schedule(mu)
        y, U = system.simulate(schedule, keep_states)
        if 'solution' in quantities:
            data['solution'] = U
        if 'output' in quantities:
            data['output'] = y + system.feedthrough(schedule)
        if 'solution_error_estimate' in quantities:
            data['solution_error_estimate'] = self._estimator().estimate_error(U, mu, self)
        if 'output_error_estimate' in quantities:
            data['output_error_estimate'] = (
                shortcut(schedule, y, system.feedthrough(schedule))
                if shortcut
                else self._estimator().estimate_output_error(U, mu, self)
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arguments only: factorisations cannot be pickled, nor can an `LTIModel`'s closures."""
        modes = [(type(mode), {name: getattr(mode, name) for name in mode._init_arguments}) for mode in self.modes]
        others = {name: getattr(self, name) for name in self._init_arguments if name not in ('modes', 'jumps')}
        return _rebuild, (type(self), modes, others | {'jumps': dict(self.jumps)})

    def __str__(self) -> str:
        return (
            f'{self.name}\n    {self.num_modes} modes of order {", ".join(str(mode.order) for mode in self.modes)}\n'
            f'    {self.dim_input} inputs, {self.dim_output} outputs, {len(self.jumps)} jumps, T = {self.T}'
        )


def _rebuild(
    cls: type[SwitchedLTIModel], modes: list[tuple[type, dict[str, Any]]], others: dict[str, Any]
) -> SwitchedLTIModel:
    return cls([kind(**values) for kind, values in modes], **others)
