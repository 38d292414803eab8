"""A plate whose cooling switches between two edges, with all full-order work done by NGSolve."""

from pathlib import Path

import cyclopts
import ngsolve as ngs
from netgen.geom2d import unit_square
from pymor.algorithms.timestepping import ImplicitMidpointTimeStepper
from pymor.bindings.ngsolve import NGSolveLinearSolver, NGSolveMatrixOperator, NGSolveVectorSpace
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import VectorArrayOperator
from report import print_errors

from pymor_switched import PBRReductor, SwitchedLTIModel


def plate(diameter, wind=0.0, method=''):
    """The top is heated, the left or the right edge is cooled, and the output is the mean.

    With wind, A is not symmetric, and `method` has to name a solver of NGSolve for such matrices.
    """
    V = ngs.H1(ngs.Mesh(unit_square.GenerateMesh(maxh=diameter)), order=1)
    space, (u, v) = NGSolveVectorSpace(V), V.TnT()

    def operator(form):
        return NGSolveMatrixOperator(ngs.BilinearForm(form).Assemble().mat, space, space, NGSolveLinearSolver(method))

    def vector(form):
        function = ngs.GridFunction(V)
        function.vec.data = ngs.LinearForm(form).Assemble().vec
        return space.make_array([function])

    E = operator(u * v * ngs.dx)
    B, C = VectorArrayOperator(vector(v * ngs.ds('top'))), VectorArrayOperator(vector(v * ngs.dx), adjoint=True)
    interior = (ngs.grad(u) * ngs.grad(v) + wind * ngs.grad(u)[0] * v) * ngs.dx + u * v * ngs.ds
    modes = [LTIModel(operator(-1 * interior - 5 * u * v * ngs.ds(edge)), B, C, E=E) for edge in ('left', 'right')]
    # the midpoint rule needs one real solve a step; Radau's complex solve would be replaced by dozens of real ones
    return SwitchedLTIModel(modes, T=2, time_stepper=ImplicitMidpointTimeStepper(200), name='NGSolve plate')


def main(diameter: float = 0.05, *, plot: Path | None = None):
    """Print errors and bounds under ten random switches, and save a plot of them if `plot` names a file."""
    fom = plate(diameter)
    print_errors(fom, PBRReductor(fom, gramians='lyapunov'), [4, 8], plot)


if __name__ == '__main__':
    cyclopts.run(main)
