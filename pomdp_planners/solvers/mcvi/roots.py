"""This module chooses the node at which MCVI's graph begins, and finds its value by fresh runs."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.particle.edges import node_values, roll_out
from pomdp_planners.policies.particle.graph import RUNS, ParticleGraph
from pomdp_planners.solvers.mcvi.paced_model import PacedModel
from pomdp_planners.solvers.mcvi.search import LAST_ROOTS, Search
from pomdp_planners.solvers.stopping import StoppedError

LOSS = 0.05  # the share of the tables' value that the edges alone may lose
RIVAL_RUNS, FEWEST_RUNS = 2000, 64  # of each root in a comparison
CLOSE, CLOSE_RUNS = 0.03, 16_000  # a difference, as a share of the value; the runs that decide it
LEAST_SHARE, MOST_SHARE = 0.04, 0.15  # of a time limit, for finishing the graph


def finishing_share(model: PacedModel, search: Search) -> float:
    """Return the share of a time limit that is kept for `RootChoice.finish`."""
    steps = 0 if search.is_exact else (LAST_ROOTS * RIVAL_RUNS + RUNS) * model.horizon
    return min(max(steps / (model.affordable(1) + 1), LEAST_SHARE), MOST_SHARE)


class RootChoice:
    """A `RootChoice` compares the search's newest roots with the best folded graph's."""

    def __init__(self, model: PacedModel, search: Search, rng: np.random.Generator) -> None:
        self._model, self._search, self._rng = model, search, rng
        self._folded = range(0)  # the nodes of the best such graph, its root first
        self._untried = range(0)  # the root of one whose comparison was cut short
        self._tested: tuple[int, float] | None = None  # the root that last won, and its value

    @property
    def value(self) -> float:
        """This is the value so far: a folded graph's if one leads, or else the search's own."""
        return self._leader()[1]

    def challenge(self, folded: range) -> bool:
        """Say whether a folded graph beats the leader. The folded graph that loses is retired."""
        roots, self._untried = [self._leader()[0], folded[0]], folded[:1]
        values = self._compare(roots)
        if np.ptp(values) < CLOSE * np.abs(values).max():
            with suppress(StoppedError):
                values = self._compare(roots, CLOSE_RUNS)
        won, self._untried = bool(values.argmax()), range(0)
        for node in self._folded if won else folded:
            self._search.graph.retire(node)
        self._folded = folded if won else self._folded
        return won

    def confirm(self) -> float:
        """Return the leader's value by fresh runs."""
        return self._compare([self._leader()[0]], RUNS).item()

    def as_reported(self) -> tuple[ParticleGraph, float]:
        """Return the policy whose value met the precision, and that value."""
        steady = self._search.is_steady
        root, value = self._leader() if steady or not self._tested else self._tested
        policy = self._search.policy(root)
        policy.eager = steady
        return policy, value

    def finish(self) -> tuple[ParticleGraph, float]:
        """Return the best policy and its value, by as many runs as there is time for."""
        search, (root, value) = self._search, self._leader()
        rivals = list(dict.fromkeys([root, *self._untried, *search.roots()]))
        with suppress(StoppedError):
            if len(rivals) > 1:
                values = self._compare(rivals)
                root, value = rivals[values.argmax()], float(values.max())
        policy = search.policy(root)
        runs, tabled = self._runs(policy), search.is_exact and root not in self._folded
        if len(runs) < FEWEST_RUNS:
            policy.eager = tabled and self._model.has_likelihood
            return policy, value
        slack = LOSS * abs(value) + 3 * runs.std() / math.sqrt(len(runs))
        policy.eager = tabled and (self._model.has_likelihood or bool(runs.mean() < value - slack))
        by_table = policy.eager or (tabled and search.is_steady and len(runs) < RUNS)
        return policy, value if by_table else float(runs.mean())

    def _leader(self) -> tuple[int, float]:
        if self._tested and self._tested[0] in self._folded:
            return self._tested
        return self._search.roots()[0], self._search.value

    def _compare(self, roots: list[int], runs: int = RIVAL_RUNS) -> Floats:
        """Run each root from the same first states, and return their values."""
        model, nodes = self._model, np.array(roots)
        steps = model.affordable(finishing_share(model, self._search))
        runs = int(min(runs, max(steps / (len(roots) * model.horizon), FEWEST_RUNS)))
        states, weights = self._search.first.drawn(runs, self._rng)
        edges = self._search.graph.edges
        values = weights @ node_values(model, edges, [(states, nodes, 1)], self._rng)[0]
        self._tested = roots[values.argmax()], float(values.max())
        return values

    def _runs(self, policy: ParticleGraph) -> Floats:
        """Return what `runs_alone` does or, under a time limit, the batches that finish."""
        model, rng, rewards = self._model, np.random.default_rng(0), np.zeros(0)
        size = max(model.affordable(LEAST_SHARE / 2) / model.horizon, FEWEST_RUNS)
        with suppress(StoppedError):
            while count := int(min(max(size, len(rewards)), RUNS - len(rewards))):
                starts, roots = model.first_states(count, rng), np.full(count, policy.root)
                rewards = np.append(rewards, roll_out(model, policy.wiring, starts, roots, rng))
        return rewards
