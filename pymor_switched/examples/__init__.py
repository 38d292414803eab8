"""Switched models to try the package on. Each has its end time `T` set."""

from typing import Any

import numpy as np
import scipy.sparse as sps

from pymor_switched.files.mat_variables import read_variables
from pymor_switched.linalg.checks import positive_number, whole_number
from pymor_switched.models.switched import SwitchedLTIModel

__all__ = [
    'black_scholes_example',
    'convection_diffusion_example',
    'door_example',
    'steel_profile_example',
    'synthetic_example',
    'two_rooms_example',
]


def synthetic_example(n: int = 200) -> SwitchedLTIModel:
    """The two banded modes of Manucci and Unger, driven and observed at opposite ends. `T = 20`."""
    n = whole_number(n, 'n', 2)
    first, last = np.eye(1, n)[0], np.eye(1, n, n - 1)[0]
    A = [sps.diags([0.5, -1.0], [-1, 0], (n, n)), sps.diags([0.8, -2.0, -0.2], [-1, 0, 1], (n, n))]
    return SwitchedLTIModel.from_matrices(A, [last, first], [last, first], T=20, name='synthetic')


def black_scholes_example(n: int = 1000) -> SwitchedLTIModel:
    """The Black-Scholes equation on `n` inner points of `[0, 200]`, for four pairs of volatility and interest rate.

    The inputs make the boundary value `u_1 - 0.4 u_2` at 200. The outputs are the mean and the last value. `T = 2`.
    """
    n = whole_number(n, 'n', 2)
    index = np.arange(1.0, n + 1)  # the grid points over their distance
    A, B = [], []
    for volatility, rate in ((0.25, 0.001), (0.05, 0.02), (0.25, 0.02), (0.05, 0.001)):
        diffusion, drift = (volatility * index) ** 2 / 2, rate * index / 2
        A.append(sps.diags([(diffusion - drift)[1:], -2 * diffusion - rate, (diffusion + drift)[:-1]], [-1, 0, 1]))
        B.append(np.eye(n, 1, 1 - n) * (diffusion + drift)[-1] * [1, -80 / 200])
    C = np.vstack([np.full(n, 1 / n), np.eye(1, n, n - 1)])
    return SwitchedLTIModel.from_matrices(A, B, C, T=2, name='Black-Scholes')


def door_example(n: int = 200) -> SwitchedLTIModel:
    """Heat in `n` cells on `[0, 1]`, with a door in the middle that is open in mode 0 and closed in mode 1.

    The input is a flux into the first cell. The outputs are the mean beyond 0.6 and the value at 0.25. `T = 5`.
    """
    n = whole_number(n, 'n', 4)
    faces, centres = np.arange(1, n) / n, (np.arange(n) + 0.5) / n
    gradient = n * sps.diags([-1.0, 1.0], [0, 1], (n - 1, n))
    A = [
        -gradient.T @ sps.diags(np.where(abs(faces - 0.5) < 0.03, door, 1.0)) @ gradient - 0.5 * sps.identity(n)
        for door in (1.0, 1e-4)
    ]
    C = np.vstack([(centres > 0.6) / np.sum(centres > 0.6), np.eye(1, n, n // 4)])
    return SwitchedLTIModel.from_matrices(A, n * np.eye(n, 1), C, T=5, name='door')


def convection_diffusion_example(k: int = 30, diffusion: float = 0.02) -> SwitchedLTIModel:
    """A pollutant on `k x k` inner points of the unit square, in a wind of speed 1 from three directions.

    Upwind differences and absorbing walls. The input is a source at the centre. The outputs are the means near three
    sensors, one downwind in each mode. `T = 4`.
    """
    k, diffusion = whole_number(k, 'k', 3), positive_number(diffusion, 'diffusion')
    h = 1 / (k + 1)
    x, y = (axis.ravel() for axis in np.meshgrid(h * np.arange(1, k + 1), h * np.arange(1, k + 1)))

    def along(wind: float) -> Any:
        before, after = diffusion / h**2 + max(wind, 0) / h, diffusion / h**2 + max(-wind, 0) / h
        return sps.diags([before, -before - after, after], [-1, 0, 1], (k, k))

    def spot(dx: float, dy: float) -> np.ndarray:
        return np.exp(-((x - 0.5 - dx) ** 2 + (y - 0.5 - dy) ** 2) / 0.01)

    winds = [(np.cos(angle), np.sin(angle)) for angle in 0.3 + 2 * np.pi * np.arange(3) / 3]
    A = [sps.kronsum(along(u), along(v)) for u, v in winds]
    C = np.array([spot(0.3 * u, 0.3 * v) for u, v in winds])
    return SwitchedLTIModel.from_matrices(A, spot(0, 0), C / C.sum(axis=1, keepdims=True), T=4, name='turning wind')


def two_rooms_example(diameter: float = 0.2) -> SwitchedLTIModel:
    """Heat in two rooms with a door that is open in mode 0 and closed in mode 1, so that both `A` and `E` switch.

    After Kartmann, Manucci, Unger and Volkwein. Linear finite elements of at most this `diameter` on `10.3 x 5`,
    with the wall at `5 <= x <= 5.3` and the door at `1.3 <= y <= 1.7`. Three heaters on the left wall are the inputs,
    the other walls lose heat, and the outputs are the mean temperatures of the rooms. `T = 100`.
    """
    from pymor_switched.examples.two_rooms import discretize

    return SwitchedLTIModel.from_matrices(**discretize(positive_number(diameter, 'diameter')), T=100, name='two rooms')


def steel_profile_example(path: Any) -> SwitchedLTIModel:
    """The cooling of a rail by Benner and Saak, with three settings of the sprays. `T = 4500`.

    `path` is a MAT file with the matrices `E`, `A`, `N1` to `N6`, `B` and `C` of the benchmark's bilinear form.
    """
    data = read_variables(path)
    if missing := [name for name in ['E', 'A', 'B', 'C', *(f'N{k}' for k in range(1, 7))] if name not in data]:
        raise ValueError(f'{path} is not a steel profile: it lacks {", ".join(missing)} and holds {", ".join(data)}.')
    weak, strong = 3 * [7.0164], 3 * [70.0]
    settings = [weak + weak, strong + weak, weak + strong]
    A = [data['A'] + sum(h * data[f'N{k}'] for k, h in enumerate(setting, 1)) for setting in settings]
    B = [data['B'] @ np.diag([*np.divide(setting, 0.02), 1]) for setting in settings]
    return SwitchedLTIModel.from_matrices(A, B, data['C'], E=data['E'], T=4500, name='steel profile')
