"""This module folds a policy's tree of beliefs into a graph, as POMCGS does (You et al. 2025).

POMCGS merges beliefs within a fixed distance. Here every edge leads to the most similar node, and
new nodes go where that matters most, so that the graph is whole at any size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import moments
from pomdp_planners.numerics.arrays import Floats, Ints, sums_by
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.mcvi.aggregation import Aggregate
from pomdp_planners.solvers.stopping import check

GROWTH = 0.125  # of the nodes, in one round
NEGLIGIBLE = 1e-6  # an edge's discounted uses, times the unlikeness of its belief and its target's
LONGEST = 200  # steps over which an edge's uses are counted
EPSILON = 1e-9  # weight on every cell, so that an impossible observation gets a fitting edge too


class Folded(NamedTuple):
    """A `Folded` graph begins at node 0. A node has a target for each observation of its action."""

    actions: Ints
    targets: list[Ints]
    moments: Floats  # (nodes, 2, D), of each node's belief


class _Beliefs(NamedTuple):
    """These are the square `roots` (n, cells) of beliefs, and the policy's `actions` (n,) there."""

    roots: Floats
    actions: Ints

    def take(self, rows: Ints) -> _Beliefs:
        return _Beliefs(self.roots[rows], self.actions[rows])

    def joined(self, more: _Beliefs) -> _Beliefs:
        return _Beliefs(np.vstack([self.roots, more.roots]), np.append(self.actions, more.actions))

    def unlikeness(self, others: _Beliefs) -> Floats:
        """Return the squared Hellinger distances (n, m), plus 1 where the actions differ."""
        return 1 - self.roots @ others.roots.T + (self.actions[:, None] != others.actions)


def fold(aggregate: Aggregate, policy: AlphaVectorPolicy, most: int, stop: Cancel) -> Folded:
    """Return a graph of at most `most` nodes that acts nearly as the policy does."""
    model, cells = aggregate.model, len(aggregate.centres)
    moves = [table.T.tocsr()[:cells, :cells] for table in model.transition]
    degrees = np.array([len(seen) for seen in aggregate.observations])
    sensors = [t.toarray()[:cells, :n].T for t, n in zip(model.observation, degrees, strict=True)]
    vectors = np.ascontiguousarray(policy.vectors[:, :cells].T, np.float32)

    def beliefs_of(joint: Floats) -> _Beliefs:
        beliefs = (joint / (joint.sum(axis=1, keepdims=True) + 1e-300)).astype(np.float32)
        beliefs[beliefs < 1e-12] = 0  # subnormal numbers are slow
        return _Beliefs(beliefs**0.5, policy.actions[(beliefs @ vectors).argmax(axis=1)])

    nodes = new = beliefs_of(model.start[None, :cells])
    ends = new.take(np.zeros(0, int))  # the belief after each edge
    chances, misses, targets = np.zeros(0), np.zeros(0), np.zeros(0, int)
    while len(new.actions):
        check(stop)
        apart = ends.unlikeness(new)
        nearer = apart.min(axis=1) < misses
        targets[nearer] = len(nodes.actions) - len(new.actions) + apart[nearer].argmin(axis=1)
        misses[nearer] = apart[nearer].min(axis=1)
        pairs = zip(*new, strict=True)
        joint = np.vstack([sensors[a] * (moves[a] @ (root**2 + EPSILON)) for root, a in pairs])
        ends = ends.joined(more := beliefs_of(joint))
        apart = more.unlikeness(nodes)
        targets = np.append(targets, apart.argmin(axis=1))
        misses = np.append(misses, apart.min(axis=1))
        chances = np.append(chances, model.discount * joint.sum(axis=1))
        uses = _uses(degrees[nodes.actions], targets, chances)
        count = min(1 + int(GROWTH * len(nodes.actions)), most - len(nodes.actions))
        nodes = nodes.joined(new := _worst_served(ends, uses, misses, count))
    rows = np.split(targets, degrees[nodes.actions].cumsum()[:-1])
    return Folded(nodes.actions, rows, moments(aggregate.centres, nodes.roots**2))


def _uses(degrees: Ints, targets: Ints, chances: Floats) -> Floats:
    """Return how often runs from node 0 take each edge, given the edges' discounted chances."""
    visits, uses = np.eye(1, len(degrees))[0], np.zeros(len(targets))
    for _ in range(LONGEST):
        uses += (taken := visits.repeat(degrees) * chances)
        if (visits := sums_by(targets, taken, len(degrees))).sum() < NEGLIGIBLE:
            break
    return uses


def _worst_served(ends: _Beliefs, uses: Floats, misses: Floats, count: int) -> _Beliefs:
    """Return up to `count` beliefs that most need a node, but none that another of them serves."""
    edges = np.argsort(-uses * misses)[:count]
    edges = edges[(uses * misses)[edges] > NEGLIGIBLE]
    served = ends.take(edges).unlikeness(ends.take(edges)) < misses[edges, None] / 2
    return ends.take(edges[~np.tril(served, -1).any(axis=1)])
