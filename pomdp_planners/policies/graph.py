"""This module holds the policy graph, which needs no belief, and converts to and from vectors."""

from __future__ import annotations

import heapq
from collections.abc import Hashable
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import check_size
from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints, Seed
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.base import BeliefRun, Description
from pomdp_planners.policies.simulation import (
    Episodes,
    Simulator,
    TabularPolicy,
    act,
    check_tabular,
)

NO_EDGE = -1
ACCURACY = 1e-9  # of the nodes' values, as a part of the largest reward


class PolicyGraph(TabularPolicy):
    """A `PolicyGraph` has an action at each node (N,), and an edge for each observation (N, O).

    A run begins at the node that is worth most at its first belief, and stays put on an edge of -1.
    """

    _needs_bounded_values = True  # to choose its first node

    def __init__(self, actions: ArrayLike, edges: ArrayLike) -> None:
        actions, edges = np.array(actions, np.int64), np.array(edges, np.int64)
        if edges.ndim != 2 or not edges.size or actions.shape != edges.shape[:1]:
            raise InputError("a graph needs an action for each node, and a row of edges")
        if actions.min() < 0 or not NO_EDGE <= edges.min() <= edges.max() < len(edges):
            raise InputError("an action, or the node at the end of an edge, does not exist")
        self.actions, self.edges = actions, edges
        self._next = np.where(edges == NO_EDGE, np.arange(len(self))[:, None], edges)
        self._evaluated: tuple[TabularModel, Floats] | None = None

    def __len__(self) -> int:
        return len(self.actions)

    def values(self, model: TabularModel) -> Floats:
        """Return the value (N, S) of beginning at each node in each state."""
        if self._evaluated is None or self._evaluated[0] is not model:
            self.check_fits(model)
            check_size("entries", len(self) * model.states)
            model._check_all_bounded()
            values, future = np.zeros((len(self), model.states)), np.empty(model.states)
            small = ACCURACY * model._magnitudes.max() / model.steps
            while _sweep(model.tables, self.actions, self._next, values, future) > small:
                small = max(small, 1e-14 * np.abs(values).max())
            self._evaluated = model, values
        return self._evaluated[1]

    def start_value(self, model: TabularModel) -> float:
        """Return the exact value of beginning at the best node for each possible first belief."""
        return float((model.openings @ self.values(model).T).max(axis=1).sum())

    def start(
        self, model: TabularModel, belief: ArrayLike | None = None, *, seed: Seed = 0
    ) -> BeliefRun:
        self.check_fits(model)
        return _Run(self, model, belief)

    def check_fits(self, model: TabularModel) -> None:
        check_tabular(model)
        if self.edges.shape[1] != model.observations or self.actions.max() >= model.actions:
            raise InputError(
                f"the graph, for {self.edges.shape[1]} observations and {self.actions.max() + 1} "
                f"actions, does not fit a model of {model.observations} and {model.actions}"
            )

    def simulator(self, model: TabularModel, openings: sparse.csr_array) -> Simulator:
        firsts = (openings @ self.values(model).T).argmax(axis=1)
        return partial(_simulate, model.tables, self.actions, self._next, firsts)

    def _describe(self) -> Description:
        return f"A policy graph of {len(self)} nodes, for {self.edges.shape[1]} observations.", {}


class _Run(BeliefRun):
    def __init__(self, graph: PolicyGraph, model: TabularModel, belief: ArrayLike | None) -> None:
        super().__init__(graph, model, belief)
        self.node = int((graph.values(model) @ self.belief).argmax())

    def action(self) -> Hashable:
        return self.model.action_names[self._policy.actions[self.node]]

    def observe(self, action: Any, observation: Any) -> None:
        super().observe(action, observation)
        seen = self.model.observation_names.index(observation)
        self.node = int(self._policy._next[self.node, seen])


@kernel
def _sweep(tables: Tables, actions: Ints, edges: Ints, values: Floats, future: Floats) -> float:
    """Apply the graph's Bellman equation once, in place, and return the largest change."""
    moves, ends, chances = tables.transition
    readings, seen, likelihoods = tables.observation
    change = 0.0
    for node in range(len(actions)):
        action = actions[node]
        for state in range(tables.states):
            row, future[state] = tables.sensor[action] * tables.states + state, 0.0
            for entry in range(readings[row], readings[row + 1]):
                future[state] += likelihoods[entry] * values[edges[node, seen[entry]], state]
        for state in range(tables.states):
            row, value = action * tables.states + state, tables.reward[action, state]
            for move in range(moves[row], moves[row + 1]):
                value += tables.discount * chances[move] * future[ends[move]]
            change, values[node, state] = max(change, abs(value - values[node, state])), value
    return change


@kernel
def _simulate(
    tables: Tables,
    actions: Ints,
    edges: Ints,
    firsts: Ints,
    episodes: Episodes,
    rng: np.random.Generator,
) -> None:
    for i in range(len(episodes.states)):
        node, scale = firsts[episodes.rows[i]], 1.0
        for _ in range(episodes.horizon):
            if episodes.stop[episodes.states[i]]:
                break
            node = edges[node, act(tables, episodes, i, actions[node], scale, rng)]
            scale *= tables.discount


def vectors_of(graph: PolicyGraph, model: TabularModel) -> AlphaVectorPolicy:
    """Return a vector for each node, in order. Acting on them is at least as good as the graph."""
    return AlphaVectorPolicy(graph.values(model), graph.actions)


def graph_of(policy: AlphaVectorPolicy, model: TabularModel) -> PolicyGraph:
    """Return a graph with a node for each vector that a run can reach, the start belief's first.

    A node's edges are those of the likeliest belief that leads to it. The graph forgets the rest of
    the belief, so it can be worth less than the vectors, unless they are optimal.
    """
    policy.check_fits(model)
    order, edges = count(), dict[int, list[int]]()
    openings = (model.openings[[row]].toarray()[0] for row in range(model.openings.shape[0]))
    waiting = [
        (-part.sum(), next(order), policy.best(part)[0], part / part.sum()) for part in openings
    ]
    heapq.heapify(waiting)
    queued = dict[int, float]()
    while waiting:
        weight, _, vector, belief = heapq.heappop(waiting)
        if vector in edges:
            continue
        action, edges[vector] = policy.actions[vector], [NO_EDGE] * model.observations
        predicted = belief @ model.transition[action]
        # A node also meets other beliefs, and with them observations that this one rules out.
        possible = np.full(model.states, 1 / model.states) @ model.transition[action]
        chances = predicted @ model.observation[action]
        for seen in np.flatnonzero(possible @ model.observation[action]).tolist():
            after = (predicted if chances[seen] else possible) * model.likelihood(action, seen)
            following = edges[vector][seen] = policy.best(after)[0]
            priority = weight * model.discount * chances[seen]
            if following not in edges and priority < queued.get(following, np.inf):
                queued[following] = priority
                heapq.heappush(waiting, (priority, next(order), following, after / after.sum()))
    nodes = np.full(len(policy) + 1, NO_EDGE)
    nodes[list(edges)] = np.arange(len(edges))
    return PolicyGraph(policy.actions[list(edges)], nodes[np.array(list(edges.values()))])
