"""Models in SI units with many modes or many unknowns. Each comes with a scenario and with options for its reductor."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sps
from pymor.models.iosys import SecondOrderModel
from pymor.tools.random import new_rng

from pymor_switched import RadauTimeStepper, SwitchedLTIModel, SwitchingSignal


@dataclass
class Machine:
    model: SwitchedLTIModel
    signal: SwitchingSignal
    input: str
    options: dict = field(default_factory=dict)


def signal_on_grid(model, switches):
    """Random switches at output times, for which the full model needs the fewest factorisations."""
    with new_rng(0):
        signal = SwitchingSignal.random(model.num_modes, model.T, switches, min_dwell_time=1.5 * model.times[1])
    return SwitchingSignal(model.times[np.searchsorted(model.times, signal.switch_times)], signal.modes)


class Line:
    """Linear elements on an interval."""

    def __init__(self, length, cells):
        self.nodes = np.linspace(0, length, cells + 1)
        self.h = length / cells
        self.centres = self.nodes[1:] - self.h / 2
        self._slopes = sps.diags([-1.0, 1.0], [0, 1], (cells, cells + 1))
        self.stiffness = self._slopes.T @ self._slopes / self.h
        self.ends = sps.diags(np.isin(self.nodes, [0, length]).astype(float))

    def mass(self, cells=True):
        """Over all cells, or over those that a mask selects."""
        lengths = sps.diags(self.h * np.broadcast_to(cells, self.centres.shape))
        return abs(self._slopes).T @ lengths @ abs(self._slopes) / 4 + self._slopes.T @ lengths @ self._slopes / 12

    def probe(self, position):
        return np.eye(1, len(self.nodes), abs(self.nodes - position).argmin())[0]


class Slab:
    """Bilinear elements on a rectangle of some depth. The nodes are numbered row by row from the bottom."""

    def __init__(self, x, y, depth):
        self.x, self.y, self.depth = x, y, depth
        self.mass = depth * sps.kron(y.mass(), x.mass())
        self.stiffness = depth * (sps.kron(y.mass(), x.stiffness) + sps.kron(y.stiffness, x.mass()))
        self.surface = self.top_and_bottom() + depth * sps.kron(y.mass(), x.ends)
        self.order = self.mass.shape[0]

    def top_and_bottom(self, cells=True):
        return self.depth * sps.kron(self.y.ends, self.x.mass(cells))

    def probe(self, x, y):
        return np.kron(self.y.probe(y), self.x.probe(x))


def heater(mass, where=True):
    """One watt, spread over the nodes that a mask selects."""
    load = mass @ np.broadcast_to(where, mass.shape[0]).astype(float)
    return load / load.sum()


def battery(fans=4, cells=(60, 24), steps=1000):
    """A battery of 0.6 x 0.2 x 0.1 m with one mode for each setting of its fans. Inputs: its heat, and the air."""
    body = Slab(Line(0.6, cells[0]), Line(0.2, cells[1]), 0.1)
    zones = (body.x.centres / 0.6 * fans).astype(int)
    A, B = [], []
    for setting in range(2**fans):
        cooling = 5 * body.surface + 75 * body.top_and_bottom((setting >> zones) & 1)
        A.append(-15 * body.stiffness - cooling)
        B.append(np.column_stack([heater(body.mass), cooling @ np.ones(body.order)]))
    C = np.array([body.probe(0.6 * (zone + 0.5) / fans, 0.1) for zone in range(fans)])
    stepper = RadauTimeStepper(steps)
    model = SwitchedLTIModel.from_matrices(A, B, C, None, 2.3e6 * body.mass, 7200, stepper, name='battery')
    return Machine(model, signal_on_grid(model, 30), '[120 + 60 * sin(t[0] / 300), 0]', {'input_weights': [120, 1]})


def lathe(positions=25, cells=24, contact=2000.0):
    """A carriage that moves along a cast-iron bed of 1.5 m. Inputs: the friction, the motor's heat, and the air."""
    bed = Slab(Line(1.5, 5 * cells), Line(0.3, cells), 0.3)
    carriage = Slab(Line(0.3, cells), Line(0.15, cells // 2), 0.3)
    mass, stiffness, air = (
        sps.block_diag([getattr(part, name) for part in (bed, carriage)]) for name in ('mass', 'stiffness', 'surface')
    )
    n = mass.shape[0]
    areas = 0.3 * carriage.x.mass() @ np.ones(cells + 1)
    in_motor = np.append(np.zeros(bed.order), np.repeat(carriage.y.nodes > 0.12, cells + 1))
    sole = sps.eye(cells + 1, n, bed.order)
    A, B = [], []
    for offset in np.linspace(0, 4 * cells, positions).round().astype(int):
        way = sps.eye(cells + 1, n, bed.order - len(bed.x.nodes) + offset)
        A.append(-50 * stiffness - 8 * air - contact * (sole - way).T @ sps.diags(areas) @ (sole - way))
        friction = (sole + way).T @ areas
        B.append(np.column_stack([friction / friction.sum(), heater(mass, in_motor), 8 * air @ np.ones(n)]))
    C = sps.block_diag([np.array([bed.probe(x, 0.25) for x in (0.2, 0.75, 1.3)]), carriage.probe(0.15, 0.075)[None]])
    model = SwitchedLTIModel.from_matrices(A, B, C, E=3.312e6 * mass, T=3600, name='lathe')
    stroke = [*range(positions), *range(positions - 2, 0, -1)]
    signal = SwitchingSignal(model.times[2:-1:2], np.resize(stroke, 500))
    to_neighbours = 0.07 * (np.eye(positions, k=1) + np.eye(positions, k=-1))
    options = {'input_weights': [150, 100, 2], 'switching_rate': to_neighbours}
    return Machine(model, signal, '[150, 100 + 50 * sin(t[0] / 200), 2 * sin(t[0] / 1500)]', options)


def kiln(positions=12, cells=40):
    """A ring that turns past a burner and two fixed sensors, with a draught whose direction turns too."""
    h = 0.5 / cells
    x, y = (axis.ravel() for axis in np.meshgrid(*2 * [np.arange(0.5, cells) * h - 0.25]))
    forward = sps.diags([-1.0, 1.0], [0, -1], (cells, cells)) / h

    def transport(speed):
        """Upwind, with diffusion and a loss through both walls."""
        return 2e-4 * (forward + forward.T) / h + abs(speed) * (forward if speed > 0 else forward.T)

    def spot(angle, radius):
        weights = np.exp(-((x - radius * np.cos(angle)) ** 2 + (y - radius * np.sin(angle)) ** 2) / 0.04**2)
        return weights / weights.sum()

    angles = 2 * np.pi * np.arange(positions) / positions
    A = [sps.kronsum(transport(2e-3 * np.cos(angle)), transport(2e-3 * np.sin(angle))) for angle in angles]
    B = [spot(angle, 0.12) / (40 * h**2) for angle in angles]
    C = [np.array([spot(angle + 1, 0.1), spot(angle + np.pi, 0.15)]) for angle in angles]
    model = SwitchedLTIModel.from_matrices(A, B, C, T=600, name='kiln')
    signal = SwitchingSignal.periodic(range(positions), 6.0, model.T)
    return Machine(
        model, signal, '50 + 20 * sin(t[0] / 40)', {'switching_rate': signal.transition_rates(positions, 600)}
    )


def cube(cells=26):
    """A steel cube of 0.2 m on tetrahedra, with two heaters. Water cools no face, the top or a side."""
    import skfem
    from skfem.models import poisson

    edge = np.linspace(0, 0.2, cells + 1)
    mesh = skfem.MeshTet.init_tensor(edge, edge, edge)
    element = skfem.ElementTetP1()

    def on_faces(facets):
        return poisson.mass.assemble(skfem.FacetBasis(mesh, element, facets=facets))

    def probe(point):
        return np.eye(1, mesh.nvertices, np.linalg.norm(mesh.p.T - point, axis=1).argmin())[0]

    mass, stiffness = (form.assemble(skfem.Basis(mesh, element)) for form in (poisson.mass, poisson.laplace))
    dry = -45 * stiffness - 10 * on_faces(mesh.boundary_facets())
    wet = [dry - 1500 * on_faces(mesh.facets_satisfying(lambda x, k=k: np.isclose(x[k], 0.2))) for k in (2, 0)]
    B = np.column_stack([heater(mass, mesh.p.max(axis=0) < 0.05), heater(mass, abs(mesh.p - 0.1).max(axis=0) < 0.03)])
    C = np.array([probe([0.05, 0.1, 0.05]), probe([0.18, 0.1, 0.18]), heater(mass)])
    model = SwitchedLTIModel.from_matrices(
        [dry, *wet], B, C, None, 3.6e6 * mass, 3600, RadauTimeStepper(100), name='cube'
    )
    return Machine(model, signal_on_grid(model, 10), '[300, 200 + 200 * sin(t[0] / 300)]')


def bracket(cells=10):
    """An aluminium cantilever of 1 x 0.1 x 0.01 m in plane elasticity, with a switched damper at its tip."""
    import skfem
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 10 * cells + 1), np.linspace(0, 0.1, cells + 1))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    K = 0.01 * linear_elasticity(*lame_parameters(70e9, 0.33)).assemble(basis)[free][:, free]
    M = 27 * skfem.BilinearForm(lambda u, v, _: (u * v).sum(axis=0)).assemble(basis)[free][:, free]

    def vertical(point):
        return np.eye(1, basis.N, basis.nodal_dofs[1, np.linalg.norm(mesh.p.T - point, axis=1).argmin()])[:, free]

    sensors = np.vstack([vertical([1, 0.1]), vertical([0.3, 0])])
    dampings = [5 * M + 5e-6 * K + damper * sps.diags(vertical([1, 0])[0]) for damper in (0, 300)]
    modes = [SecondOrderModel.from_matrices(M, D, K, vertical([0.5, 0.1]).T, sensors) for D in dampings]
    model = SwitchedLTIModel(modes, T=0.2, name='bracket')
    return Machine(model, signal_on_grid(model, 10), '100 * sin(400 * t[0]) + 50 * sin(2500 * t[0])')
