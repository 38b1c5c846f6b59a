"""The belief tree: descend it between the bounds, and back up on the way back."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import Particles, first_particles, merged, systematic, update
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.particle.edges import node_values
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.policies.particle.tables import ValueTable
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.mcvi.auditions import Auditions
from pomdp_planners.solvers.mcvi.backup import Backup, back_up
from pomdp_planners.solvers.mcvi.clouds import Cloud, Clouds, Move
from pomdp_planners.solvers.mcvi.growth import Growth

# How a descent chooses its actions. The upper bound alone, as in the paper, falls too slowly
# where observations are many.
GUIDES = ("a state", "the policy", "the bound", "the policy")
EXPLORING = 0.15
MOST_NODES = 96  # on one kept cloud
LARGEST_TREE = 50_000
# Late backups choose between nodes that differ little, so their noise has to shrink.
COARSE, FINEST = 60, 8  # descents before the particles grow in number; by how much at most
FINALISTS, FINAL_RUNS = 8, 2000
ONWARD = 0.9  # a move that goes on with this weight is worth little until a descent has taken it
RIVALS = 2  # actions that are simulated for their record, beside the one taken and the best so far
FAINT = 0.01  # with no upper bound, a descent ends where the future weighs this little


class _Belief:
    """On a kept cloud, or else as `particles`. `upper` bounds each action's value."""

    def __init__(self, held: tuple[Cloud, Floats] | Particles) -> None:
        self.held, self.node, self.value = held, -1, -math.inf
        self.upper: Floats | None = None
        self.children: dict[int, dict[bytes, _Belief]] = {}


class _Visit(NamedTuple):
    belief: _Belief
    cloud: Cloud
    weights: Floats
    moves: list[Move]


class Search:
    def __init__(
        self,
        model: GenerativeModel,
        particles: int,
        candidates: int,
        tolerance: float,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._particles, self._rng = model, particles, rng
        self._count = particles  # in a cloud that is not kept
        self.growth, self._clouds = Growth(model), Clouds(model, particles, rng)
        self._first = first_particles(model, particles, rng)
        self._root, self._size = _Belief(self._clouds.first(self._first) or self._first), 1
        _, cloud, weights, moves = self._visit(self._root)
        self._auditions = Auditions(model, self.growth, cloud, particles, candidates, rng)
        self._homes: dict[int, Cloud] = {}
        values = weights @ cloud.values
        self._finalists, self._root.value = [int(values.argmax())], float(values.max())
        self._length = 1.0  # of the other descents, lately
        sizes = [np.abs(move.hope).max() for move in moves]
        self._tolerance, self._scale = tolerance, max(*sizes, 1e-12)

    @property
    def value(self) -> float:
        return self._root.value

    @property
    def upper_bound(self) -> float | None:
        upper = self._root.upper
        return float(upper.max()) if self._model.has_bound and upper is not None else None

    @property
    def is_exact(self) -> bool:
        """Whether `value` is steady, and not drawn anew at each descent."""
        return not isinstance(self._root.held, Particles)

    @property
    def small(self) -> float:
        """A difference of values that does not matter."""
        return self._tolerance * self._scale

    def descend(self, number: int, depth: int, stop: Cancel) -> None:
        """One descent of at most `depth` actions, and its backups."""
        self._count = int(self._particles * min(max(number / COARSE, 1), FINEST))
        route_planner = GUIDES[number % len(GUIDES)]
        path: list[tuple[_Visit, int]] = []
        belief: _Belief | None = self._root
        reach = 1.0
        if (
            route_planner == "the bound"
        ):  # it can go to and fro for ever, hoping to be told the state
            depth = min(depth, math.ceil(self._length))
        while belief and len(path) < depth and not stop():
            visit = self._visit(belief)
            action = self._choose(visit, route_planner)
            belief, reach = self._next(visit, action, reach)
            path.append((visit, action))
        if route_planner != "the bound":
            self._length += (len(path) - self._length) / min(number + 1, 10)
        for visit, action in reversed(path):
            if stop():
                return
            self._improve(visit, action)
        if path:
            self._finalists.append(self._root.node)
        if not self._model.has_bound:
            self._scale = max(self._scale, abs(self.value))

    def policy(self) -> ParticleGraph:
        tables = []
        for cloud in self._clouds.kept.values():
            if len(cloud.nodes):
                self._prune(cloud, MOST_NODES)
                tables.append(ValueTable(cloud.states, cloud.nodes, cloud.values.astype("f")))
        return self.growth.finished(
            self._best_first(), tables, self._particles, self._auditions.floor
        )

    def _best_first(self) -> int:
        if not isinstance(held := self._root.held, Particles):
            return int(held[0].nodes[(held[1] @ held[0].values).argmax()])
        # The newest node may owe its place to luck, so the last few run again.
        nodes = np.array(list(dict.fromkeys(self._finalists[::-1]))[:FINALISTS])
        states, weights = held.drawn(FINAL_RUNS, self._rng)
        values = node_values(self._model, self.growth.wiring, [(states, nodes, 1)], self._rng)[0]
        return int(nodes[(weights @ values).argmax()])

    def _visit(self, belief: _Belief) -> _Visit:
        held = belief.held
        cloud, weights = (
            self._clouds.passing(held, self._count) if isinstance(held, Particles) else held
        )
        moves = self._clouds.moves(cloud, self._count)
        if belief.upper is None:
            belief.upper = np.array([weights @ move.hope for move in moves])
        if cloud.kept and len(cloud.nodes):
            values = weights @ cloud.values
            belief.node, belief.value = int(cloud.nodes[values.argmax()]), float(values.max())
        return _Visit(belief, cloud, weights, moves)

    def _choose(self, visit: _Visit, route_planner: str) -> int:
        (belief, _, weights, moves), rng, bounded = visit, self._rng, self._model.has_bound
        assert belief.upper is not None
        if bounded and route_planner == "the bound":
            return int(belief.upper.argmax())
        if route_planner == "the policy" and belief.node >= len(self.growth.blind):
            if rng.random() > EXPLORING:
                return int(self.growth.wiring.actions[belief.node])
            if bounded and len(hopeful := np.flatnonzero(belief.upper > belief.value)):
                return int(rng.choice(hopeful))
        if not bounded:
            return int(rng.integers(len(moves)))
        state = systematic(weights, 1, rng)[0]
        return int(np.argmax([move.hope[state] for move in moves]))

    def _next(self, visit: _Visit, action: int, reach: float) -> tuple[_Belief | None, float]:
        """A child, drawn by its share of the gap between the bounds, unless that gap is small."""
        belief, _, weights, moves = visit
        move, children = moves[action], belief.children.setdefault(action, {})
        carried = move.carried(weights)
        gaps = chances = move.sensor.times(carried)
        if self._model.has_bound:
            known = move.cloud.kept and len(move.cloud.nodes)
            worths = (
                back_up(move, weights).worths if known else self._auditions.guess(move, weights)
            )
            gaps = (self._uppers(move, carried, children) - worths).clip(0) * (chances > 0)
        if reach * gaps.sum() <= (self.small if self._model.has_bound else FAINT):
            return None, reach
        row = int(systematic(gaps, 1, self._rng)[0])
        if (child := children.get(key := move.sensor.observations[row].tobytes())) is None:
            child = _Belief(self._after(visit, action, row, carried))
            if self._size < LARGEST_TREE or not move.cloud.kept:
                children[key], self._size = child, self._size + 1
        return child, reach * chances.sum()

    def _after(
        self, visit: _Visit, action: int, row: int, carried: Floats
    ) -> tuple[Cloud, Floats] | Particles:
        move, held = visit.moves[action], visit.belief.held
        weights = carried * move.sensor.row(row, len(carried))
        if move.cloud.kept:
            return move.cloud, weights / weights.sum()
        before = held if isinstance(held, Particles) else merged(held[0].states, held[1])
        seen = move.sensor.observations[row]
        after = update(self._model, before, action, seen, self._count, self._rng)
        return after or merged(move.cloud.states, weights)

    def _uppers(self, move: Move, carried: Floats, children: dict[bytes, _Belief]) -> Floats:
        """Each observation's part of the upper bound."""
        uppers = move.sensor.times(carried * move.cloud.upper)
        if children:
            chances = move.sensor.times(carried)
            for row, child in _known(move, children):
                if child.upper is not None:
                    uppers[row] = min(uppers[row], chances[row] * child.upper.max())
        return uppers

    def _backed(self, visit: _Visit, actions: list[int]) -> dict[int, Backup]:
        belief, _, weights, moves = visit
        asked = []
        for action in actions:
            if not len((move := moves[action]).cloud.nodes):
                known = _known(move, belief.children.get(action, {}))
                asked.append((move, weights, {row: child.node for row, child in known}))
        self._auditions.hold(asked)
        return {action: back_up(moves[action], weights) for action in actions}

    def _rivals(self, visit: _Visit, taken: int, known: float) -> list[int]:
        """The actions worth a backup."""
        belief, _, weights, moves = visit
        assert belief.upper is not None
        hopeful = belief.upper > known if self._model.has_bound else np.ones(len(moves), bool)
        actions, guesses = {taken}, {}
        for action in np.flatnonzero(hopeful).tolist():
            if not (move := moves[action]).cloud.kept:
                guesses[action] = (
                    weights @ move.rewards + self._auditions.guess(move, weights).sum()
                )
            elif len(move.cloud.nodes) or move.carried(weights).sum() < ONWARD:
                actions.add(action)
        if guesses and belief.node >= 0:
            actions.add(int(self.growth.wiring.actions[belief.node]))
        return sorted(actions.union(sorted(guesses, key=lambda action: -guesses[action])[:RIVALS]))

    def _improve(self, visit: _Visit, taken: int) -> None:
        belief, cloud, weights, moves = visit
        assert belief.upper is not None
        if self._model.has_bound:
            move = moves[taken]
            later = self._uppers(move, move.carried(weights), belief.children[taken])
            belief.upper[taken] = weights @ move.rewards + later.sum()
        known = float((weights @ cloud.values).max(initial=-math.inf)) if cloud.kept else -math.inf
        backups = self._backed(visit, self._rivals(visit, taken, known))
        action, best = max(backups.items(), key=lambda pair: pair[1].value)
        if best.value <= known + self.small / 100:
            return
        home = Particles(cloud.states, weights).moments()
        node = self.growth.add(action, moves[action].sensor.observations, best.targets, home)
        self._auditions.note(cloud, np.array([node]), best.vector[:, None])
        if cloud.kept:
            self._homes[node] = cloud
            cloud.enter(np.array([node]), best.vector[:, None], weights)
            if len(cloud.nodes) > MOST_NODES:
                self._prune(cloud, 3 * MOST_NODES // 4)
        elif belief.node >= 0:
            self.growth.retire(belief.node)
        belief.node, belief.value = node, best.value

    def _prune(self, cloud: Cloud, most: int) -> None:
        for node, heir in cloud.prune(most).items():
            if self._homes.get(node) is cloud:
                self.growth.retire(node, heir)


def _known(move: Move, children: dict[bytes, _Belief]) -> list[tuple[int, _Belief]]:
    """The children among the move's observations, each with its row."""
    seen = move.sensor.observations
    keys = seen.view(f"V{seen.itemsize * seen.shape[1]}").ravel().tolist()
    return [(row, children[key]) for row, key in enumerate(keys) if key in children]
