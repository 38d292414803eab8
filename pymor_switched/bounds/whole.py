"""A small full model as its own rich model."""

import numpy as np

from pymor_switched.bounds import rounding
from pymor_switched.bounds.pointwise import ModeBounds, RichModel
from pymor_switched.simulation.system import System


def whole_model(system: System) -> RichModel:
    """It repeats the arithmetic of `system`'s simulation, step by step."""
    bounds = [
        ModeBounds(
            residual=np.zeros((0, mode.order + mode.B.shape[1])),
            reaction=None,
            output_norms=np.linalg.norm(mode.C, axis=1),
            output_gain=0.0,
            state_norm=1.0,
            initial_error=0.0,
            decay=0.0,
            rate=0.0,
            rounding=rounding.in_coordinates(system, j),
        )
        for j, mode in enumerate(system.dense.modes)
    ]
    return RichModel(system.dense, bounds)
