"""Linear finite elements on a tensor grid whose cells are cut into two triangles."""

from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sps
from pymor.core.base import ImmutableObject
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.files.errors import FilePath

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The mass matrix of a simplex with d corners is its volume times (1 + I) / (d (d + 1)).
TRIANGLE_MASS_DIVISOR = 12
EDGE_MASS_DIVISOR = 6

COLOUR_BAR = (1.03, 0, 0.03, 1)
"""Left, bottom, width and height in units of the axes, so that the bar is as high as the field."""


def grid_lines(breaks: Iterable[float], diameter: float) -> np.ndarray:
    """Coordinates that include the `breaks`, so close that a cell's diagonal is at most `diameter`."""
    pieces = []
    for start, end in pairwise(sorted(breaks)):
        cells = int(np.ceil((end - start) * np.sqrt(2) / diameter))
        pieces.append(np.linspace(start, end, cells + 1))
    return np.unique(np.concatenate(pieces))


class TensorMesh:
    """The triangles between the grid lines `x` and `y`. The node at `x[i], y[j]` has the number `nodes[j, i]`."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.nodes = np.arange(len(x) * len(y)).reshape(len(y), len(x))
        self.points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        south_west = self.nodes[:-1, :-1].ravel()
        south_east = self.nodes[:-1, 1:].ravel()
        north_west = self.nodes[1:, :-1].ravel()
        north_east = self.nodes[1:, 1:].ravel()
        lower = np.column_stack([south_west, south_east, north_east])
        upper = np.column_stack([south_west, north_east, north_west])
        self.triangles = np.vstack([lower, upper])
        corners = self.points[self.triangles]
        self.centres = corners.mean(axis=1)
        self.opposite_sides = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
        self.areas = abs(np.linalg.det(self.opposite_sides[:, :2])) / 2

    def stiffness(self, weights: np.ndarray) -> sps.csc_matrix:
        """The integrals of `weight grad(u) . grad(v)`, with one weight for each triangle."""
        # A hat function's gradient is the opposite side, turned by a right angle and divided by twice the area.
        products = self.opposite_sides @ self.opposite_sides.transpose(0, 2, 1)
        local = products / (4 * self.areas)[:, None, None]
        return self._assemble(self.triangles, weights[:, None, None] * local)

    def mass(self, weights: np.ndarray) -> sps.csc_matrix:
        """The integrals of `weight u v`, with one weight for each triangle."""
        scales = weights * self.areas / TRIANGLE_MASS_DIVISOR
        return self._assemble(self.triangles, scales[:, None, None] * (1 + np.eye(3)))

    def edge_mass(self, line: np.ndarray) -> sps.csc_matrix:
        """The integrals of `u v` along a line of neighbouring nodes."""
        edges = np.column_stack([line[:-1], line[1:]])
        lengths = np.linalg.norm(np.diff(self.points[line], axis=0), axis=1)
        scales = lengths / EDGE_MASS_DIVISOR
        return self._assemble(edges, scales[:, None, None] * (1 + np.eye(2)))

    def _assemble(self, cells: np.ndarray, local: np.ndarray) -> sps.csc_matrix:
        rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
        order = self.nodes.size
        return sps.csc_matrix((local.ravel(), (rows.ravel(), columns.ravel())), shape=(order, order))


class FieldVisualizer(ImmutableObject):
    """Draws nodal values on a tensor grid."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x = x
        self.y = y

    def visualize(
        self, U: VectorArray, ax: 'Axes | None' = None, title: str | None = None, filename: FilePath | None = None
    ) -> 'Axes':
        """Draw the last vector of `U` on `ax` or on a new figure, which is saved as `filename` or else shown."""
        import matplotlib.pyplot as plt  # slow to import, and not needed to build a model

        values = self._last_field(U)
        is_new = ax is None
        if ax is None:
            _, ax = plt.subplots(layout='constrained')
        field = ax.pcolormesh(self.x, self.y, values, shading='gouraud', cmap='inferno')
        ax.figure.colorbar(field, cax=ax.inset_axes(COLOUR_BAR))
        ax.set(aspect='equal', title=title or '')
        if filename is not None:
            ax.figure.figure.savefig(filename)  # the second `figure` leads from a subfigure to the whole
        elif is_new:
            plt.show()
        return ax

    def _last_field(self, U: VectorArray) -> np.ndarray:
        if not isinstance(U, VectorArray):
            raise TypeError(f'U must be a VectorArray, not {type(U).__name__}; pass what solve returned.')
        order = len(self.x) * len(self.y)
        if U.dim != order:
            raise ValueError(f'U has dimension {U.dim}, but the grid has {order} nodes; reconstruct reduced states.')
        if not len(U):
            raise ValueError('U is empty; pass at least one state.')
        return U[-1].to_numpy().reshape(len(self.y), len(self.x))
