"""The names that the package exports."""

from pymor_switched.bounds.estimator import OutputErrorBound
from pymor_switched.bounds.stability import Stability
from pymor_switched.exceptions import GLEError, ReductionWarning, UnstableError
from pymor_switched.gle.equation import GeneralizedLyapunovEquation
from pymor_switched.gle.krylov import KrylovLyapunovSolver
from pymor_switched.gle.solution import GLESolution
from pymor_switched.gle.solver import GLESolver
from pymor_switched.models.switched import SwitchedLTIModel
from pymor_switched.reductors.bt import BTReductor
from pymor_switched.reductors.pbr import PBRReductor
from pymor_switched.simulation.signal import SwitchingSignal
from pymor_switched.simulation.steppers import RadauTimeStepper

__all__ = [
    'BTReductor',
    'GLEError',
    'GLESolution',
    'GLESolver',
    'GeneralizedLyapunovEquation',
    'KrylovLyapunovSolver',
    'OutputErrorBound',
    'PBRReductor',
    'RadauTimeStepper',
    'ReductionWarning',
    'Stability',
    'SwitchedLTIModel',
    'SwitchingSignal',
    'UnstableError',
]
