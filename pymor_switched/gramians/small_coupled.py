"""The coupled Gramians of a small Galerkin model with `E = I`, by dense algebra. `coupled.py` states the equations.

They only choose the bases of one reduced model, so they may be rough, and groups of similar modes may stand for many.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched.exceptions import NoSolution
from pymor_switched.gle.markov import ChainEquation, mixture, solve_chain
from pymor_switched.gle.projected import CLEARLY_INDEFINITE
from pymor_switched.gramians.equations import Equations
from pymor_switched.linalg.basis import NEGLIGIBLE
from pymor_switched.linalg.lyapunov import DenseLyapunov, symmetric_part

RTOL = 1e-6
"""The error lies mostly along the dominant directions, so much smaller Hankel values still come out right."""

MOST_GROUPS = 32
"""More modes are lumped into so many groups."""

PROBES = 4
"""Modes are compared by their action on so many random vectors."""


@dataclass
class SmallChain:
    """`F_j X_j + X_j F_j^T - leaks[j] X_j + sum_i inflow[j, i] J_ji X_i J_ji^T + G_j G_j^T = 0`."""

    F: Sequence[np.ndarray]
    G: Sequence[np.ndarray]
    inflow: np.ndarray
    leaks: np.ndarray
    J: dict[tuple[int, int], np.ndarray]

    @classmethod
    def of(cls, equations: Equations, rates: np.ndarray, trans: bool) -> 'SmallChain':
        system = equations.system
        F = [pencil.A.dense(pencil.space) for pencil in system.pencils]
        G = [equations.own_source(j, trans).to_numpy() for j in equations.modes]
        jumps = {pair: equations.jump(*pair).dense(op.source) for pair, op in system.jumps.items()}
        if trans:
            return cls([M.T for M in F], G, rates, rates.sum(axis=1), {pair: J.T for pair, J in jumps.items()})
        return cls(F, G, rates.T, rates.sum(axis=1), {(j, i): J for (i, j), J in jumps.items()})

    def solved(self) -> 'ChainSolution':
        return ChainSolution(self, *self._means_of_groups())

    def _means_of_groups(self) -> tuple[np.ndarray, list[np.ndarray]]:
        leaders, groups = self._grouped()
        members = np.eye(len(leaders))[groups]
        averaging = members.T / members.sum(axis=0)[:, None]
        inflow = averaging @ self.inflow @ members
        leaks = averaging @ self.leaks - inflow.diagonal()  # a switch within a group changes nothing
        np.fill_diagonal(inflow, 0)
        equations = []
        for a, leader in enumerate(leaders):
            G = np.hstack([self.G[j] for j in np.flatnonzero(groups == a).tolist()])
            jumps = [(np.sqrt(inflow[a, b]) * J, b) for (target, b), J in self.J.items() if target == a]
            inflow[a, [b for _, b in jumps]] = 0
            lyapunov = DenseLyapunov(self.F[leader], leak=leaks[a])
            equations.append(ChainEquation(self.F[leader], lyapunov, inflow[a], jumps, G @ G.T * averaging[a, leader]))
        return groups, solve_chain(equations, RTOL)

    def _grouped(self) -> tuple[list[int], np.ndarray]:
        """Leaders that are far apart, each the farthest from those before, and the nearest leader of each mode."""
        count = len(self.F)
        if count <= MOST_GROUPS or self.J:
            return list(range(count)), np.arange(count)
        # The differences count relative to the mean mode, or the fast states would decide alone.
        mean = np.mean(self.F, axis=0)
        probes = np.linalg.solve(mean, np.random.default_rng(0).standard_normal((len(mean), PROBES)))
        features = np.array([(F @ probes).ravel() for F in self.F])
        leaders = [0]
        distances = [np.linalg.norm(features - features[0], axis=1)]
        while len(leaders) < MOST_GROUPS and (nearest := np.min(distances, axis=0)).any():
            leaders.append(int(nearest.argmax()))
            distances.append(np.linalg.norm(features - features[leaders[-1]], axis=1))
        return leaders, np.argmin(distances, axis=0)


@dataclass
class ChainSolution:
    """The group of each mode, and the mean of the Gramians in each group."""

    chain: SmallChain
    groups: np.ndarray
    means: Sequence[np.ndarray]

    def total(self) -> VectorArray:
        """A factor of the sum of all Gramians."""
        return _factor(np.tensordot(np.bincount(self.groups), np.array(self.means), 1))

    def of_mode(self, j: int) -> VectorArray:
        """A factor of one Gramian. A lumped mode solves its own equation, with inflow from the means of the groups."""
        if len(self.means) == len(self.groups):
            return _factor(self.means[self.groups[j]])
        chain = self.chain
        rates = np.bincount(self.groups, chain.inflow[j]).tolist()
        sources = chain.G[j] @ chain.G[j].T + mixture(rates, self.means, chain.F[j].shape)
        return _factor(DenseLyapunov(chain.F[j], leak=chain.leaks[j]).solve(-sources))


def _factor(X: np.ndarray) -> VectorArray:
    values, vectors = np.linalg.eigh(symmetric_part(np.nan_to_num(X, posinf=0, neginf=0)))
    if not np.all(np.isfinite(X)) or values[0] < -CLEARLY_INDEFINITE * values[-1]:
        raise NoSolution(
            'The coupled Gramians of the projected model are indefinite. That happens if random switching makes '
            'the model unstable in the mean square. Lower switching_rate, or raise discount.'
        )
    keep = np.flatnonzero(values > NEGLIGIBLE * values[-1])[::-1]
    return NumpyVectorSpace.make_array(np.asfortranarray(vectors[:, keep] * np.sqrt(values[keep])))
