"""The Black-Scholes experiments' model, solver, inputs and signals."""

import numpy as np
from pymor.tools.random import new_rng

from pymor_switched import GLESolver, PBRReductor, SwitchingSignal
from pymor_switched.examples import black_scholes_example

DISCOUNT = '[1, exp(-0.02 * t[0])]'
CHIRP = '[sin(2 * pi * exp(t[0] / 2)), sin(2 * pi * exp(t[0] / 2))]'


def model(n):
    """With the input matrices divided by the largest of their norms, as the tolerance is absolute."""
    fom = black_scholes_example(n)
    scale = max(np.linalg.norm(mode.B.matrix, 2) for mode in fom.modes)
    return fom.with_(modes=[mode.with_(B=mode.B.with_(matrix=mode.B.matrix / scale)) for mode in fom.modes])


def reductor(fom, **options):
    return PBRReductor(fom, solver=GLESolver(tol=1e-8), scaling='paper', **options)


def signal(fom, switches):
    with new_rng(switches):
        return SwitchingSignal.random(fom.num_modes, fom.T, switches)
