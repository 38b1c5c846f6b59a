"""This module chooses which nodes are simulated after an action, and from which states.

Bai et al. (2010) try every node from every particle. Here a node is tried where it has done well.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pomdp_planners.beliefs.particles import moments
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats, Ints, sums_by
from pomdp_planners.policies.particle.edges import node_values
from pomdp_planners.solvers.mcvi.aggregation import Cells
from pomdp_planners.solvers.mcvi.graph_builder import GraphBuilder
from pomdp_planners.solvers.mcvi.particle_sets import ParticleSet, Transition

SIMILAR = 2  # nodes that are tried because they were made for a similar belief
BRANCHES = 16  # an action's likeliest observations, for each of which nodes are looked up
CELLS = 192
WALKS, WALK_STEPS = 64, 30
PRIOR_RUNS = 0.25  # of the lower bound in every cell, so that one lucky run counts for less


class CandidateEvaluator:
    """A `CandidateEvaluator` picks the nodes that a backup may lead to, and simulates them.

    It first evaluates the blind nodes on `start`. The best in the worst case is the fallback for
    every observation, and its least value is `lower_bound`.
    """

    def __init__(
        self,
        model: GenerativeModel,
        graph: GraphBuilder,
        start: ParticleSet,
        particles: int,
        candidates: int,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._graph, self._rng = model, graph, rng
        self._particles, self._candidates = particles, candidates
        if start.transitions and all(each.after is start for each in start.transitions):
            values = np.column_stack([_repeated(model, each) for each in start.transitions])
        else:
            query = start.states, graph.blind, self._runs(start)
            values = node_values(model, graph.edges, [query], rng)[0]
        start.add_nodes(graph.blind, values)
        worst = values.min(axis=0)
        self._fallback, self.lower_bound = int(worst.argmax()), float(worst.max())

    def estimate(self, transition: Transition, weights: Floats) -> Floats:
        """Estimate each observation's part of the value from past runs, with no simulation."""
        predicted = transition.predict(weights)
        chances = transition.sensor.times(predicted)
        rows, beliefs = _likeliest(transition, predicted)
        gains = np.zeros(len(chances))
        if len(rows) and not transition.after.cached:
            best = self._estimates.advantages(self._cells(transition.after), beliefs).max(axis=1)
            gains = chances * best.sum() / chances[rows].sum()
            gains[rows] = best
        return chances * self.lower_bound + gains

    def evaluate(self, requests: list[tuple[Transition, dict[int, int]]], weights: Floats) -> None:
        """Give nodes and values to the particle set after each transition, unless it has some.

        `weights` are the belief before them. A mapping names a node to try for some sensor rows.
        """
        trials: dict[ParticleSet, list[tuple[Ints, Ints]]] = {}
        for transition, known in requests:
            if not len((after := transition.after).nodes):
                least = np.full((len(after.states), 1), self.lower_bound)
                after.add_nodes(np.array([self._fallback]), least)
                trials[after] = self._choose(transition, transition.predict(weights), known)
        queries = [
            (after.states[states], nodes, self._runs(after))
            for after, parts in trials.items()
            for states, nodes in parts
        ]
        if not queries:
            return
        edges = self._graph.edges
        answers = iter(node_values(self._model, edges, queries, self._rng, self.lower_bound))
        for after, parts in trials.items():
            if parts:
                nodes = np.unique(np.concatenate([own for _, own in parts]))
                values = np.full((len(after.states), len(nodes)), np.nan)
                for states, own in parts:
                    values[np.ix_(states, nodes.searchsorted(own))] = next(answers)
                self.record(after, nodes, values)
                after.add_nodes(nodes, np.where(np.isnan(values), self.lower_bound, values))

    def record(self, particles: ParticleSet, nodes: Ints, values: Floats) -> None:
        """Remember the `values` (n, k) of k nodes on a set, unless it is cached and holds them."""
        if not particles.cached:
            self._estimates.add(nodes, self._cells(particles), values)

    def _choose(
        self, transition: Transition, predicted: Floats, known: dict[int, int]
    ) -> list[tuple[Ints, Ints]]:
        """Return pairs of rows of the set after a transition, and the nodes to run from them."""
        after, count = transition.after, self._candidates
        rows, beliefs = _likeliest(transition, predicted)
        if not len(rows):
            return []
        summaries = moments(after.states, beliefs)
        if after.cached:
            offers = [self._graph.nodes_near(summaries[:count], 1).ravel().tolist()]
        else:
            scores = self._estimates.advantages(self._cells(after), beliefs)
            count = min(count, scores.shape[1])
            offers = np.argpartition(-scores, count - 1, axis=1)[:, :count].tolist()
            similar = self._graph.nodes_near(summaries, SIMILAR).tolist()
            for own, more, row in zip(offers, similar, rows.tolist(), strict=True):
                own += [*more, known.get(row, -1)]
        parts = [np.flatnonzero(belief) for belief in beliefs]
        if after.cached or sum(map(len, parts)) > 2 * len(predicted):  # many observations a state
            offers = [[*offers[0], *(node for own in offers[1 : count + 1] for node in own[-2:])]]
            parts = [np.arange(len(predicted))]
        elif len(rest := np.setdiff1d(np.flatnonzero(predicted), np.concatenate(parts))):
            offers, parts = [*offers, [own[0] for own in offers[:count]]], [*parts, rest]
        blind = self._model.actions
        chosen = [np.array(sorted({n for n in own if n >= blind}), int) for own in offers]
        return [(states, nodes) for states, nodes in zip(parts, chosen, strict=True) if len(nodes)]

    def _runs(self, particles: ParticleSet) -> int:
        return max(1, self._particles // len(particles.states))

    @cached_property
    def _estimates(self) -> ValueEstimates:
        return ValueEstimates(self._model, self.lower_bound, self._rng)

    def _cells(self, particles: ParticleSet) -> Ints:
        if particles.cells is None:
            particles.cells = self._estimates.cells_of(particles.states)
        return particles.cells


def _repeated(model: GenerativeModel, transition: Transition) -> Floats:
    """Return the value (n,) of repeating an action that keeps to its set, with no simulation."""
    origins, ends, chances = transition.chances
    values = np.full(len(transition.rewards), model.forfeit)
    for _ in range(model.horizon):
        before, values = (
            values,
            transition.rewards + sums_by(origins, chances * values[ends], len(values)),
        )
        if np.allclose(values, before, rtol=1e-9, atol=0):
            break
    return values


def _likeliest(transition: Transition, predicted: Floats) -> tuple[Ints, Floats]:
    """Return the sensor's likeliest rows (B,), and the unnormalised belief (B, n) after each."""
    chances = transition.sensor.times(predicted)
    rows = np.argsort(-chances)[: min(BRANCHES, np.count_nonzero(chances))]
    likelihoods = np.array([transition.sensor.row(row, len(predicted)) for row in rows])
    return rows, likelihoods.reshape(-1, len(predicted)) * predicted


class ValueEstimates:
    """These mean values, by node and by cell, only guide what is simulated.

    The cells lie around the states of random walks.
    """

    def __init__(self, model: GenerativeModel, lower: float, rng: np.random.Generator) -> None:
        self._cells, self._lower = Cells(_random_walks(model, rng), CELLS), lower
        self._gains, self._counts = np.zeros((2, 64, len(self._cells)), np.float32)
        self._size = 1

    def cells_of(self, states: Floats) -> Ints:
        """Return the cell (n,) whose centre is nearest to each state (n, D)."""
        return self._cells.of(states)

    def add(self, nodes: Ints, cells: Ints, values: Floats) -> None:
        """Take in `values` (n, k) of k nodes from states in n cells, NaN where one was not run."""
        self._size = max(self._size, int(nodes.max()) + 1)
        if self._size > len(self._gains):
            more = ((0, 2 * self._size - len(self._gains)), (0, 0))
            self._gains, self._counts = np.pad(self._gains, more), np.pad(self._counts, more)
        width, before, run = len(self._cells), self._counts[nodes], ~np.isnan(values)
        places = (cells[:, None] + width * np.arange(len(nodes)))[run]
        sums = np.bincount(places, values[run] - self._lower, before.size).reshape(-1, width)
        after = before + np.bincount(places, minlength=before.size).reshape(-1, width)
        totals = self._gains[nodes] * (before + PRIOR_RUNS) + sums
        self._gains[nodes], self._counts[nodes] = totals / (after + PRIOR_RUNS), after

    def advantages(self, cells: Ints, beliefs: Floats) -> Floats:
        """Return (B, nodes) by how much each beats the lower bound, for rows of weights (B, n)."""
        width = len(self._cells)
        shares = np.array([np.bincount(cells, row, width) for row in beliefs], np.float32)
        used = np.flatnonzero(shares.any(axis=0))
        return shares[:, used] @ self._gains[: self._size, used].T


def _random_walks(model: GenerativeModel, rng: np.random.Generator) -> Floats:
    met = [model.first_states(WALKS, rng)]
    for _ in range(WALK_STEPS):
        step = model.simulate(met[-1], rng.integers(model.actions, size=WALKS), rng)
        met.append(np.where(step.done[:, None], met[-1], step.states))
    return np.concatenate(met)
