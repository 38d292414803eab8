"""A pollutant in a turning wind, by upwind differences."""

import numpy as np
import scipy.sparse as sps

from pymor_switched.linalg.checks import positive_number, whole_number
from pymor_switched.models.switched import SwitchedLTIModel

END_TIME = 4
CENTRE = 0.5

WIND_ANGLES = 0.3 + 2 * np.pi * np.arange(3) / 3
"""Evenly spread, and turned so that no wind follows a grid line."""

SENSOR_DISTANCE = 0.3
"""How far downwind of the source the sensors lie."""

SPOT_RADIUS_SQUARED = 0.01
"""The source and the sensors are Gaussians that fall to `1 / e` at this squared distance."""


def convection_diffusion_example(k: int = 30, diffusion: float = 0.02) -> SwitchedLTIModel:
    """A pollutant on `k x k` inner points of the unit square, in a wind of speed 1 from three directions.

    Upwind differences and absorbing walls. The input is a source at the centre. The outputs are the means near three
    sensors, one downwind in each mode. `T = 4`.
    """
    k = whole_number(k, 'k', 3)
    diffusion = positive_number(diffusion, 'diffusion')
    h = 1 / (k + 1)
    grid = h * np.arange(1, k + 1)
    x, y = np.meshgrid(grid, grid)

    def transport(speed: float) -> sps.dia_matrix:
        """Diffusion and convection along one axis."""
        before = diffusion / h**2 + max(speed, 0) / h
        after = diffusion / h**2 + max(-speed, 0) / h
        return sps.diags([before, -before - after, after], [-1, 0, 1], (k, k))

    def spot(dx: float, dy: float) -> np.ndarray:
        """A Gaussian at this offset from the centre."""
        distance_squared = (x - CENTRE - dx) ** 2 + (y - CENTRE - dy) ** 2
        return np.exp(-distance_squared / SPOT_RADIUS_SQUARED).ravel()

    winds = [(np.cos(angle), np.sin(angle)) for angle in WIND_ANGLES]
    A = [sps.kronsum(transport(u), transport(v)) for u, v in winds]
    sensors = np.array([spot(SENSOR_DISTANCE * u, SENSOR_DISTANCE * v) for u, v in winds])
    C = sensors / sensors.sum(axis=1, keepdims=True)
    return SwitchedLTIModel.from_matrices(A, spot(0, 0), C, T=END_TIME, name='turning wind')
