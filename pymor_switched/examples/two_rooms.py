"""Heat in two rooms with a door that opens and closes, by finite elements."""

import numpy as np

from pymor_switched.examples.tensor_mesh import FieldVisualizer, TensorMesh, grid_lines
from pymor_switched.linalg.checks import positive_number
from pymor_switched.models.switched import SwitchedLTIModel

END_TIME = 100
WIDTH = 10.3
DEPTH = 5

WALL = (5, 5.3)
"""The range of `x` between the rooms."""

DOOR = (1.3, 1.7)
"""The range of `y` in which the wall opens."""

HEATERS = ((0.5, 1.5), (2.0, 3.0), (3.5, 4.5))
"""Ranges of `y` on the left wall."""

AIR_CONDUCTIVITY = 10
WALL_CONDUCTIVITY = 0.01
AIR_CAPACITY = 0.5
WALL_CAPACITY = 1

HEAT_TRANSFER = 0.1
"""Through the three outer walls without heaters."""


def two_rooms_example(diameter: float = 0.2) -> SwitchedLTIModel:
    """Heat in two rooms with a door that is open in mode 0 and closed in mode 1, so that both `A` and `E` switch.

    After Kartmann, Manucci, Unger and Volkwein. Linear finite elements of at most this `diameter` on `10.3 x 5`,
    with the wall at `5 <= x <= 5.3` and the door at `1.3 <= y <= 1.7`. Three heaters on the left wall are the inputs,
    the other walls lose heat, and the outputs are the mean temperatures of the rooms. `T = 100`.
    """
    diameter = positive_number(diameter, 'diameter')
    # Grid lines follow the wall, the door and the heaters, so each triangle is of one material.
    x = grid_lines([0, *WALL, WIDTH], diameter)
    y = grid_lines([0, *DOOR, *np.ravel(HEATERS), DEPTH], diameter)
    mesh = TensorMesh(x, y)
    centre_x, centre_y = mesh.centres.T
    in_wall = _within(centre_x, WALL)
    in_door = _within(centre_y, DOOR)

    outer_walls = (mesh.nodes[0], mesh.nodes[-1], mesh.nodes[:, -1])
    losses = HEAT_TRANSFER * sum(mesh.edge_mass(wall) for wall in outer_walls)
    A = []
    E = []
    for is_solid in (in_wall & ~in_door, in_wall):
        A.append(-mesh.stiffness(np.where(is_solid, WALL_CONDUCTIVITY, AIR_CONDUCTIVITY)) - losses)
        E.append(mesh.mass(np.where(is_solid, WALL_CAPACITY, AIR_CAPACITY)))

    ones = np.ones(mesh.nodes.size)
    heaters = [mesh.nodes[_within(y, heater), 0] for heater in HEATERS]
    B = np.column_stack([mesh.edge_mass(heater) @ ones for heater in heaters])
    rooms = (centre_x < WALL[0], centre_x > WALL[1])
    integrals = np.array([mesh.mass(in_room) @ ones for in_room in rooms])
    C = integrals / integrals.sum(axis=1, keepdims=True)
    return SwitchedLTIModel.from_matrices(A, B, C, E=E, T=END_TIME, visualizer=FieldVisualizer(x, y), name='two rooms')


def _within(values: np.ndarray, interval: tuple[float, float]) -> np.ndarray:
    start, end = interval
    return (start <= values) & (values <= end)
