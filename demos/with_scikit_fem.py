"""A plate whose cooling switches between two edges, discretized with scikit-fem."""

from pathlib import Path

import cyclopts
import numpy as np
import skfem
from report import print_errors
from skfem.models import laplace, mass, unit_load

from pymor_switched import PBRReductor, SwitchedLTIModel


def plate(refinements):
    """The bottom is held at zero, the top is heated, and the left or the right edge is cooled."""
    mesh = skfem.MeshTri().refined(refinements).with_defaults()
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    free = basis.complement_dofs(basis.get_dofs('bottom'))
    inner = np.ix_(free, free)
    A = [-(laplace.assemble(basis) + 5 * mass.assemble(basis.boundary(edge)))[inner] for edge in ('left', 'right')]
    return SwitchedLTIModel.from_matrices(
        A,
        unit_load.assemble(basis.boundary('top'))[free],
        unit_load.assemble(basis)[free],
        E=mass.assemble(basis)[inner],
        T=2,
        name='scikit-fem plate',
    )


def main(refinements: int = 5, *, plot: Path | None = None):
    """Print errors and bounds under ten random switches, and save a plot of them if `plot` names a file."""
    fom = plate(refinements)
    print_errors(fom, PBRReductor(fom, gramians='coupled'), [4, 8, 12], plot)


if __name__ == '__main__':
    cyclopts.run(main)
