"""Find units for the states in which a model's couplings are even. Only accuracy depends on them, never validity.

With `x_i = exp(d_i) z_i`, the rate at which state `j` drives state `i` is multiplied by `exp(d_j - d_i)`. Everything
here works with such logarithms `d`, which cannot overflow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sps
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.special import logsumexp

from pymor_switched.backends import factorizations
from pymor_switched.backends.matrices import Matrix, row_sums

NOISE = 1e-8
"""A pair of entries below this share of their diagonal entries may be the rounding of a zero, and has no ratio."""

CONSISTENT = 1e-9
"""Ratios along different paths agree this well if the matrix was symmetric before it was scaled."""

PULL_TO_GIVEN_UNITS = 0.01
"""Where nothing else decides, the given units stay. Per factor of e, a state pulls with this share of a rate."""

SWEEPS = 30
"""Cheap local sweeps remove differences between neighbours. Newton's method then has only the far ones to level."""

NEWTON_STEPS = 60
"""From a start that is wrong by sixteen orders, it takes about twenty."""

CLOSE_ENOUGH = 0.05
"""Units that would change by less than five percent are final."""

DAMPING = 1e-12
"""This share of the diagonal keeps the Newton matrix regular while its entries span many orders."""

LONGEST_MOVE = 30.0
"""No logarithm moves further in one step, so that no exponential overflows."""


class Clusters(NamedTuple):
    """Sets of states whose units are tied to each other: the set of each state, and its logarithm within that."""

    labels: np.ndarray
    logs: np.ndarray


def symmetrizing_weights(matrices: Sequence[Matrix]) -> Clusters | None:
    """Logarithms of row weights `t` with `t_i |m_ij| = t_j |m_ji|` wherever both are non-zero, or `None`.

    They are fixed up to a factor on each set of states that drive each other.
    """
    n = matrices[0].shape[0]
    rows, columns, ratios = map(np.concatenate, zip(*map(_two_way_ratios, matrices), strict=True))
    _, first = np.unique(rows * n + columns, return_index=True)
    # Entry k + 1 marks edge k. The extra node n is joined to one state of each set, so that one search finds all.
    edges = sps.csr_matrix((first + 1, (rows[first], columns[first])), (n + 1, n + 1))
    labels = connected_components(edges, directed=False)[1][:n]
    roots = np.unique(labels, return_index=True)[1]
    to_roots = sps.csr_matrix((np.ones(len(roots)), (np.full(len(roots), n), roots)), (n + 1, n + 1))
    parents = breadth_first_order(edges + to_roots, n)[1]
    parents[n] = n
    logs = np.append(0, ratios)[np.ravel(edges[parents, np.arange(n + 1)])]
    while np.any(parents != n):  # sum along the paths to the roots, doubling their length each time
        logs = logs + logs[parents]
        parents = parents[parents]
    if np.any(abs(logs[columns] - logs[rows] - ratios) > CONSISTENT):
        return None
    return Clusters(labels, logs[:n])


def _two_way_ratios(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `i`, `j` and `log |m_ij / m_ji|` of all pairs of entries off the diagonal."""
    magnitudes = abs(sps.csr_matrix(matrix))
    roots = magnitudes.sqrt()
    means = sps.coo_matrix(roots.multiply(roots.T))
    diagonal = roots.diagonal()
    keep = (means.row != means.col) & (means.data > NOISE * diagonal[means.row] * diagonal[means.col])
    rows = means.row[keep].astype(np.int64)
    columns = means.col[keep].astype(np.int64)
    if not len(rows):
        return rows, columns, np.zeros(0)
    return rows, columns, np.log(np.ravel(magnitudes[rows, columns]) / np.ravel(magnitudes[columns, rows]))


@dataclass
class Responses:
    """How strongly each state answers the inputs (`reached`), and shows in the outputs (`seen`), as logarithms.

    `rate` is about that of the motion that carries the inputs to the outputs.
    """

    reached: np.ndarray
    seen: np.ndarray
    rate: float

    @property
    def connects(self) -> bool:
        return bool(np.isfinite(self.reached + self.seen).any())

    def log_excess(self, logs: np.ndarray) -> float:
        """`log(|v| |w| / sum v_i w_i)` for the two responses in the given units.

        The sum does not depend on the units. A Gramian that is cut off relative to its norm loses the square of this
        factor in the Hankel values.
        """
        if not self.connects:
            return 0.0
        norms = logsumexp(2 * (self.reached - logs)) + logsumexp(2 * (self.seen + logs))
        return float(norms / 2 - logsumexp(self.reached + self.seen))


def even_units(rates: sps.coo_matrix, responses: Responses, clusters: Clusters) -> np.ndarray:
    """The logarithms of the units that minimise a convex cost, by one shift for each cluster.

    The cost is the sum of all coupling `rates`, as in Osborne's balancing, plus the excess of the responses, plus a
    weak pull to the given units.
    """
    cost = _Cost(rates, responses, clusters)
    shifts = cost.given.copy()
    if len(shifts) > 1:
        for _ in range(SWEEPS):
            shifts += cost.local_move(shifts)
        for _ in range(NEWTON_STEPS):
            move = cost.newton_move(shifts)
            shifts += move
            if abs(move).max() < CLOSE_ENOUGH:
                break
    return clusters.logs + shifts[clusters.labels]


class _Cost:
    def __init__(self, rates: sps.coo_matrix, responses: Responses, clusters: Clusters) -> None:
        self._responses = responses
        self._labels, self._logs = clusters
        self._count = int(self._labels.max()) + 1
        between = (self._labels[rates.row] != self._labels[rates.col]) & (rates.data > 0)
        rows, columns = rates.row[between], rates.col[between]
        self._driven = self._labels[rows]
        self._driving = self._labels[columns]
        # Rates are measured in the responses' own, so that the unit of time does not matter.
        self._log_rates = np.log(rates.data[between] / responses.rate) + self._logs[columns] - self._logs[rows]
        # All states together must pull less than one coupling can carry. These rates do not depend on the units.
        roots = rates.tocsr().sqrt()
        own_rates = row_sums(roots.multiply(roots.T)) / responses.rate
        own_rates[own_rates == 0] = 1
        pulls = PULL_TO_GIVEN_UNITS * np.minimum(1, own_rates / len(own_rates))
        self._pull = self._by_cluster(self._labels, pulls)
        self.given = -self._by_cluster(self._labels, pulls * self._logs) / self._pull

    def _by_cluster(self, labels: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(labels, values, self._count)

    def _rates(self, shifts: np.ndarray) -> np.ndarray:
        return _bounded_exp(self._log_rates + shifts[self._driving] - shifts[self._driven])

    def _excess(self, shifts: np.ndarray) -> float:
        """Times the order, since a flow through the whole model passes that many couplings."""
        return len(self._logs) * float(_bounded_exp(self._responses.log_excess(self._logs + shifts[self._labels])))

    def _excess_flows(self, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parts of the excess that fall and that rise with each shift."""
        if not self._responses.connects:
            return np.zeros(self._count), np.zeros(self._count)
        logs = self._logs + shifts[self._labels]
        excess = self._excess(shifts)
        falling, rising = (
            excess * self._by_cluster(self._labels, np.exp(squares - logsumexp(squares)))
            for squares in (2 * (self._responses.reached - logs), 2 * (self._responses.seen + logs))
        )
        return falling, rising

    def local_move(self, shifts: np.ndarray) -> np.ndarray:
        """Half of the shift that would even out each cluster if its neighbours stayed."""
        rates = self._rates(shifts)
        falling, rising = self._excess_flows(shifts)
        inflow = self._by_cluster(self._driven, rates) + falling + self._pull
        outflow = self._by_cluster(self._driving, rates) + rising + self._pull
        return (np.log(inflow) - np.log(outflow)) / 4

    def newton_move(self, shifts: np.ndarray) -> np.ndarray:
        rates = self._rates(shifts)
        falling, rising = self._excess_flows(shifts)
        inflow = self._by_cluster(self._driven, rates)
        outflow = self._by_cluster(self._driving, rates)
        gradient = outflow - inflow + rising - falling + self._pull * (shifts - self.given)
        # The Hessian is a graph Laplacian plus a diagonal, minus `flows flows^T / excess`.
        flows = falling + rising
        links = sps.csc_matrix((rates, (self._driven, self._driving)), (self._count, self._count))
        diagonal = (1 + DAMPING) * (inflow + outflow + 2 * flows) + self._pull
        solve = factorizations.lu(sps.csc_matrix(sps.diags(diagonal) - links - links.T)).plain
        move, correction = solve(np.column_stack([-gradient, flows])).T
        if flows.any():
            move += correction * (flows @ move) / (flows.sum() / 2 - flows @ correction)
        return self._best_multiple(shifts, move, rates)

    def _best_multiple(self, shifts: np.ndarray, move: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Far from the minimum, Newton's step on an exponential is much too short."""
        before = self._excess(shifts)

        def change(trial: np.ndarray) -> float:
            # Summed as differences, since the large rates would hide the small ones.
            couplings = rates @ np.expm1(trial[self._driving] - trial[self._driven])
            pull = self._pull @ (trial * (shifts - self.given + trial / 2))
            return float(couplings + pull + self._excess(shifts + trial) - before)

        move = move / max(1.0, abs(move).max() / LONGEST_MOVE)
        while change(move) > 0 and abs(move).max() >= CLOSE_ENOUGH:
            move = move / 2
        while 0 < abs(move).max() <= LONGEST_MOVE / 2 and change(2 * move) < change(move):
            move = 2 * move
        return move


def _bounded_exp(logs: np.ndarray | float) -> np.ndarray:
    """At most the cube root of the largest number, so that sums and products stay finite."""
    return np.exp(np.minimum(logs, np.log(np.finfo(float).max) / 3))
