"""From the options of a reductor to its kind of Gramians. An option that would have no effect gives a warning."""

from pymor_switched.exceptions import warn
from pymor_switched.gramians.kinds import CoupledGramians, GLEGramians, GramianKind, LyapunovGramians
from pymor_switched.gramians.scaling import scaling_rule
from pymor_switched.linalg.checks import one_of
from pymor_switched.reductors.setup import Options, refuse_jumps
from pymor_switched.simulation.rates import Rate

DEFAULT_SWITCHES = 10
"""Per end time. The errors change little within a factor of three of the true rate."""


def chosen_kind(options: Options, gramians: object, scaling: float | str, tighten: bool) -> GramianKind:
    one_of(gramians, ('gle', 'lyapunov', 'coupled'), 'gramians')
    rate = options.switching_rate
    if scaling != 'auto' and gramians != 'gle':
        warn(f"scaling has no effect with gramians={gramians!r}; it applies to gramians='gle'.")
    if gramians == 'coupled':
        return _coupled(options, tighten, rate)
    refuse_jumps(options.fom)
    if rate is not None:
        warn(f"switching_rate has no effect with gramians={gramians!r}; it applies to gramians='coupled'.")
    if gramians == 'lyapunov':
        return LyapunovGramians(options.solver, tighten)
    return GLEGramians(options.solver, scaling_rule(scaling), tighten)


def _coupled(options: Options, tighten: bool, rate: Rate | None) -> CoupledGramians:
    fom = options.fom
    if not tighten:
        warn("tighten has no effect with gramians='coupled', which are never tightened.")
    if options.solver.method != 'projection':
        warn("The solver's method has no effect with gramians='coupled', which are always found by projection.")
    if rate is not None and fom.num_modes == 1:
        warn('switching_rate has no effect on a model with one mode.')
    if rate is None:
        if fom.T is None:
            raise ValueError("gramians='coupled' needs a switching_rate, or a model with T for the default 10 / T.")
        rate = DEFAULT_SWITCHES / fom.T
    return CoupledGramians(options.solver, rate)
