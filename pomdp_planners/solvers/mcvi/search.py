"""This module descends MCVI's belief tree between the bounds, and backs up on the way back."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import Particles, first_particles, merged, systematic, update
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.particle.graph import ParticleGraph, ValueTable
from pomdp_planners.solvers.mcvi.backup import Backup, back_up
from pomdp_planners.solvers.mcvi.candidates import CandidateEvaluator
from pomdp_planners.solvers.mcvi.graph_builder import GraphBuilder
from pomdp_planners.solvers.mcvi.paced_model import PacedModel
from pomdp_planners.solvers.mcvi.particle_sets import ParticleSet, SetSampler, Transition, Weighted
from pomdp_planners.solvers.stopping import check

# Descents choose their actions by these in turn. The upper bound alone, as in Bai et al. (2010),
# falls too slowly where observations are many.
HEURISTICS = ("drawn state", "policy", "upper bound", "policy")
EXPLORATION = 0.15  # the chance that a descent by the policy departs from it
MOST_NODES = 96  # on one cached particle set
LARGEST_TREE = 50_000
# Late backups choose between nodes that differ little, so their noise has to shrink.
COARSE, FINEST = 60, 8  # descents before the particles grow in number; by how much at most
LAST_ROOTS = 8
NOTED, MOST_NOTED = 32, 4000  # states of a set that is not cached; such sets
BLIND_SHARE, FEWEST = 0.1, 32  # of a time limit, for the blind nodes; the particles even so
CONTINUING = 0.9  # an action that goes on with this weight is worth little until it has been taken
ALTERNATIVES = 2  # actions that are simulated for their estimate, beside the taken and the best
LEAST_WEIGHT = 0.01  # with no upper bound, a descent ends where the future weighs this little


class _Belief:
    """A `_Belief` is a node of the tree. `upper` bounds each action's value."""

    def __init__(self, held: Weighted | Particles) -> None:
        self.held, self.node, self.value = held, -1, -math.inf
        self.upper: Floats = np.zeros(0)  # until the first visit
        self.children: dict[int, dict[bytes, _Belief]] = {}


class _Visit(NamedTuple):
    belief: _Belief
    particles: ParticleSet
    weights: Floats
    transitions: list[Transition]


class Search:
    """A `Search` holds the belief tree of one solve, and the `graph` that its backups grow."""

    def __init__(
        self,
        model: PacedModel,
        particles: int,
        candidates: int,
        tolerance: float,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._particles, self._rng = model, particles, rng
        self.graph, self._sets = GraphBuilder(model), SetSampler(model, particles, rng)
        self.first = first_particles(model, particles, rng)
        self._root, self._size = _Belief(self._sets.start(self.first) or self.first), 1
        if self._root.held is self.first:
            affordable = model.affordable(BLIND_SHARE) / (model.actions * model.horizon)
            particles = int(min(particles, max(affordable, FEWEST)))
        self._least = self._count = particles  # in a set that is not cached: at first, and now
        self.met: deque[Floats] = deque(maxlen=MOST_NOTED)  # some states of such sets
        self._cached_lead = 0  # visits to cached sets, less those to others
        _, start, weights, transitions = self._visit(self._root)
        self.is_exact = start.cached  # then the root has a table of values
        self._candidates = CandidateEvaluator(model, self.graph, start, particles, candidates, rng)
        self._made_on: dict[int, ParticleSet] = {}
        values = weights @ start.values
        self._roots, self._root.value = [int(values.argmax())], float(values.max())
        self._length = 1.0  # of the recent descents that did not follow the upper bound
        sizes = [np.abs(transition.upper).max() for transition in transitions]
        self._tolerance, self._scale = tolerance, max(*sizes, 1e-12)

    @property
    def value(self) -> float:
        """This is the estimated value of the best node at the start belief."""
        return self._root.value

    @property
    def upper_bound(self) -> float | None:
        """This is the estimated bound at the start belief, if the model has one for its states."""
        return float(self._root.upper.max()) if self._model.has_bound else None

    @property
    def is_steady(self) -> bool:
        """This says that states recur, so that `value` is not drawn anew at each descent."""
        return self.is_exact and self._cached_lead > 0

    @property
    def negligible(self) -> float:
        """This is the largest difference of values that does not matter."""
        return self._tolerance * self._scale

    def descend(self, number: int, depth: int) -> None:
        """Make one descent of at most `depth` actions, and back up the beliefs along it."""
        self._count = int(self._least * min(max(number / COARSE, 1), FINEST))
        heuristic = HEURISTICS[number % len(HEURISTICS)]
        path: list[tuple[_Visit, int]] = []
        belief: _Belief | None = self._root
        reach = 1.0
        if heuristic == "upper bound":  # it can go to and fro for ever, expecting to see the state
            depth = min(depth, math.ceil(self._length))
        while belief and len(path) < depth:
            check(self._model.stop)
            visit = self._visit(belief)
            action = self._choose(visit, heuristic)
            belief, reach = self._next(visit, action, reach)
            path.append((visit, action))
        if heuristic != "upper bound":
            self._length += (len(path) - self._length) / min(number + 1, 10)
        for visit, action in reversed(path):
            check(self._model.stop)
            self._improve(visit, action)
        if path:
            self._roots.append(self._root.node)
        if not self._model.has_bound:
            self._scale = max(self._scale, abs(self.value))

    def policy(self, root: int) -> ParticleGraph:
        """Return the graph so far, with a table of values for each cached set that has nodes."""
        tables = []
        for cached in self._sets.cache.values():
            if len(cached.nodes):
                self._prune(cached, MOST_NODES)
                tables.append(ValueTable(cached.states, cached.nodes, cached.values.astype("f")))
        lower_bound = self._candidates.lower_bound
        return self.graph.build(root, tables, self._particles, lower_bound)

    def roots(self) -> list[int]:
        """Return the nodes that may be best at the start belief, the likeliest first."""
        if isinstance(held := self._root.held, Particles):  # the newest may owe its place to luck
            return list(dict.fromkeys(self._roots[::-1]))[:LAST_ROOTS]
        start, weights = held
        return [int(start.nodes[(weights @ start.values).argmax()])]

    def _visit(self, belief: _Belief) -> _Visit:
        held = belief.held
        here, weights = self._sets.draw(held, self._count) if isinstance(held, Particles) else held
        transitions = self._sets.transitions(here, self._count)
        self._cached_lead += 1 if here.cached else -1
        if not here.cached:
            self.met.append(here.states[:NOTED].copy())
        if not len(belief.upper):
            belief.upper = np.array([weights @ transition.upper for transition in transitions])
        if here.cached and len(here.nodes):
            values = weights @ here.values
            belief.node, belief.value = int(here.nodes[values.argmax()]), float(values.max())
        return _Visit(belief, here, weights, transitions)

    def _choose(self, visit: _Visit, heuristic: str) -> int:
        (belief, _, weights, transitions), rng, bounded = visit, self._rng, self._model.has_bound
        if bounded and heuristic == "upper bound":
            return int(belief.upper.argmax())
        if heuristic == "policy" and belief.node >= len(self.graph.blind):
            if rng.random() > EXPLORATION:
                return int(self.graph.edges.actions[belief.node])
            if bounded and len(promising := np.flatnonzero(belief.upper > belief.value)):
                return int(rng.choice(promising))
        if not bounded:
            return int(rng.integers(len(transitions)))
        state = systematic(weights, 1, rng)[0]
        return int(np.argmax([transition.upper[state] for transition in transitions]))

    def _next(self, visit: _Visit, action: int, reach: float) -> tuple[_Belief | None, float]:
        """Draw a child by its share of the gap between the bounds, unless that gap is negligible.

        `reach` is the discounted chance that the episode goes on so far. The child's is returned.
        """
        belief, _, weights, transitions = visit
        transition, children = transitions[action], belief.children.setdefault(action, {})
        predicted, after = transition.predict(weights), transition.after
        gaps = chances = transition.sensor.times(predicted)
        if self._model.has_bound:
            if after.cached and len(after.nodes):
                lower = back_up(transition, weights).parts
            else:
                lower = self._candidates.estimate(transition, weights)
            gaps = (_upper_parts(transition, predicted, children) - lower).clip(0) * (chances > 0)
        if reach * gaps.sum() <= (self.negligible if self._model.has_bound else LEAST_WEIGHT):
            return None, reach
        row = int(systematic(gaps, 1, self._rng)[0])
        if (child := children.get(key := transition.sensor.observations[row].tobytes())) is None:
            child = _Belief(self._update(visit, action, row, predicted))
            if self._size < LARGEST_TREE or not after.cached:
                children[key], self._size = child, self._size + 1
        return child, reach * chances.sum()

    def _update(self, visit: _Visit, action: int, row: int, prior: Floats) -> Weighted | Particles:
        transition, held = visit.transitions[action], visit.belief.held
        weights = prior * transition.sensor.row(row, len(prior))
        if transition.after.cached:
            return transition.after, weights / weights.sum()
        before = held if isinstance(held, Particles) else merged(held[0].states, held[1])
        seen = transition.sensor.observations[row]
        after = update(self._model, before, action, seen, self._count, self._rng)
        return after or merged(transition.after.states, weights)

    def _backups(self, visit: _Visit, actions: list[int]) -> dict[int, Backup]:
        belief, _, weights, transitions = visit
        requests = []
        for action in actions:
            if not len((transition := transitions[action]).after.nodes):
                known = _rows_of(transition, belief.children.get(action, {}))
                requests.append((transition, {row: child.node for row, child in known}))
        self._candidates.evaluate(requests, weights)
        return {action: back_up(transitions[action], weights) for action in actions}

    def _promising_actions(self, visit: _Visit, taken: int, known: float) -> list[int]:
        """Return the actions that are worth a backup at a belief whose value so far is `known`."""
        belief, _, weights, transitions = visit
        actions, estimates = {taken}, {}
        for action, transition in enumerate(transitions):
            if self._model.has_bound and belief.upper[action] <= known:
                continue
            if not transition.after.cached:
                future = self._candidates.estimate(transition, weights).sum()
                estimates[action] = weights @ transition.rewards + future
            elif len(transition.after.nodes) or transition.predict(weights).sum() < CONTINUING:
                actions.add(action)
        if estimates and belief.node >= 0:
            actions.add(int(self.graph.edges.actions[belief.node]))
        ranked = sorted(estimates, key=lambda action: -estimates[action])
        return sorted(actions.union(ranked[:ALTERNATIVES]))

    def _improve(self, visit: _Visit, taken: int) -> None:
        belief, here, weights, transitions = visit
        if self._model.has_bound:
            transition = transitions[taken]
            later = _upper_parts(transition, transition.predict(weights), belief.children[taken])
            belief.upper[taken] = weights @ transition.rewards + later.sum()
        known = float((weights @ here.values).max(initial=-math.inf)) if here.cached else -math.inf
        backups = self._backups(visit, self._promising_actions(visit, taken, known))
        action, best = max(backups.items(), key=lambda pair: pair[1].value)
        if best.value <= known + self.negligible / 100:
            return
        seen = transitions[action].sensor.observations
        node = self.graph.add(action, seen, best.targets, Particles(here.states, weights).moments())
        self._candidates.record(here, np.array([node]), best.vector[:, None])
        if here.cached:
            self._made_on[node] = here
            here.add_nodes(np.array([node]), best.vector[:, None], weights)
            if len(here.nodes) > MOST_NODES:
                self._prune(here, 3 * MOST_NODES // 4)
        elif belief.node >= 0:
            self.graph.retire(belief.node)
        belief.node, belief.value = node, best.value

    def _prune(self, cached: ParticleSet, most: int) -> None:
        for node, replacement in cached.prune(most).items():
            if self._made_on.get(node) is cached:
                self.graph.retire(node, replacement)


def _upper_parts(transition: Transition, prior: Floats, children: dict[bytes, _Belief]) -> Floats:
    """Return each observation's part of the upper bound, given the weights after a transition."""
    parts = transition.sensor.times(prior * transition.after.upper)
    if children:
        chances = transition.sensor.times(prior)
        for row, child in _rows_of(transition, children):
            if len(child.upper):
                parts[row] = min(parts[row], chances[row] * child.upper.max())
    return parts


def _rows_of(transition: Transition, children: dict[bytes, _Belief]) -> list[tuple[int, _Belief]]:
    """Return the children whose observations the transition's sensor has, each with its row."""
    seen = transition.sensor.observations
    keys = seen.view(f"V{seen.itemsize * seen.shape[1]}").ravel().tolist()
    return [(row, children[key]) for row, key in enumerate(keys) if key in children]
