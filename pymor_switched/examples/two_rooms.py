"""The finite element discretization behind `two_rooms_example`. Private."""

from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.core.base import ImmutableObject
from pymor.vectorarrays.interface import VectorArray

HEATERS = ((0.5, 1.5), (2.0, 3.0), (3.5, 4.5))


class FieldVisualizer(ImmutableObject):
    """Draws nodal values on a tensor grid."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x, self.y = x, y

    def visualize(self, U: VectorArray, ax: Any = None, title: str | None = None, filename: Any = None) -> Any:
        """Draw the last vector of `U` on `ax` or on a new figure, which is saved as `filename` or else shown."""
        import matplotlib.pyplot as plt

        axes = plt.subplots(layout='constrained')[1] if ax is None else ax
        values = U[-1].to_numpy().reshape(len(self.y), len(self.x))
        axes.figure.colorbar(
            axes.pcolormesh(self.x, self.y, values, shading='gouraud', cmap='inferno'),
            cax=axes.inset_axes((1.03, 0, 0.03, 1)),
        )
        axes.set(aspect='equal', title=title or '')
        if filename is not None:
            axes.figure.savefig(filename)
        elif ax is None:
            plt.show()
        return axes


def discretize(diameter: float) -> dict[str, Any]:
    """Linear elements on right triangles, on a tensor grid whose lines follow the wall, the door and the heaters."""

    def axis(breaks: list[float]) -> np.ndarray:
        return np.unique(
            np.concatenate(
                [
                    np.linspace(a, b, int(np.ceil((b - a) * np.sqrt(2) / diameter)) + 1)
                    for a, b in zip(breaks, breaks[1:], strict=False)
                ]
            )
        )

    x, y = axis([0, 5, 5.3, 10.3]), axis(sorted([0, 1.3, 1.7, 5, *np.ravel(HEATERS)]))
    nodes = np.arange(len(x) * len(y)).reshape(len(y), len(x))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    sw, se, nw, ne = (corner.ravel() for corner in (nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]))
    triangles = np.vstack([np.column_stack([sw, se, ne]), np.column_stack([sw, ne, nw])])
    sides = points[np.roll(triangles, 1, axis=1)] - points[np.roll(triangles, 2, axis=1)]
    areas = abs(np.linalg.det(sides[:, :2])) / 2
    cx, cy = points[triangles].mean(axis=1).T

    def assemble(cells: np.ndarray, local: np.ndarray) -> Any:
        i, j = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
        return sps.csc_matrix((local.ravel(), (i.ravel(), j.ravel())), shape=(nodes.size, nodes.size))

    def mass(weights: np.ndarray) -> Any:
        return assemble(triangles, (weights * areas / 12)[:, None, None] * (1 + np.eye(3)))

    def edge_mass(line: np.ndarray) -> Any:
        lengths = np.linalg.norm(np.diff(points[line], axis=0), axis=1)
        return assemble(np.column_stack([line[:-1], line[1:]]), lengths[:, None, None] / 6 * (1 + np.eye(2)))

    stiffness = sides @ sides.transpose(0, 2, 1) / (4 * areas)[:, None, None]
    losses = 0.1 * (edge_mass(nodes[0]) + edge_mass(nodes[-1]) + edge_mass(nodes[:, -1]))
    wall, ones = (cx > 5) & (cx < 5.3), np.ones(nodes.size)
    solids = [wall & ~((cy > 1.3) & (cy < 1.7)), wall]
    rooms = np.array([mass(room) @ ones for room in (cx < 5, cx > 5.3)])
    return {
        'A': [-assemble(triangles, np.where(solid, 0.01, 10)[:, None, None] * stiffness) - losses for solid in solids],
        'B': np.column_stack([edge_mass(nodes[(y >= a) & (y <= b), 0]) @ ones for a, b in HEATERS]),
        'C': rooms / rooms.sum(axis=1, keepdims=True),
        'E': [mass(np.where(solid, 1, 0.5)) for solid in solids],
        'visualizer': FieldVisualizer(x, y),
    }
