"""This module draws sets of particles, and finds by simulation where each action takes them.

A belief is weights on a set. Where states recur, as a hidden choice or a lattice's points do, the
set is cached with its transitions and its nodes' values, and many beliefs share it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import OVERSAMPLING, Particles, keys_of
from pomdp_planners.models.generative import GenerativeModel, Step
from pomdp_planners.numerics.arrays import Floats, Ints, positions_in, sums_by
from pomdp_planners.solvers.mcvi.paced_model import PacedModel

COPIES = 32  # samples of a recurring state's transition, at least, if it is random
FIRST_SAMPLES, MOST_SAMPLES = 200_000, 1_000_000  # a lone set's errors recur at every step
FIRST_SHARE = 0.5  # of a time limit, at most, for the first cached set's samples
NEGLIGIBLE = 1e-5  # of an observation's chance in a state
MEMORY = 5e7  # entries of sensors, after which new sets are no longer cached

Entries = tuple[Ints, Ints, Floats]


class Sensor(NamedTuple):
    """A `Sensor` is a sparse table of the chances of M `observations` in each state of a set."""

    observations: Floats
    chances: Entries  # the rows' starts (M + 1,), states and values

    def row(self, number: int, size: int) -> Floats:
        """Return one observation's likelihood in each of the `size` states."""
        starts, states, values = self.chances
        part = slice(starts[number], starts[number + 1])
        return sums_by(states[part], values[part], size)

    def times(self, vector: Floats) -> Floats:
        """Return the product (M,) of the table and a vector over the states."""
        starts, states, values = self.chances
        return np.add.reduceat(values * vector[states], starts[:-1])


class ParticleSet:
    """A `ParticleSet` holds distinct `states` (n, D), and the `values` (n, k) of some `nodes`."""

    def __init__(self, model: GenerativeModel, states: Floats, keys: Ints, cached: bool) -> None:
        self.states, self.keys, self.cached = states, keys, cached
        self.upper = model.upper_bound(states) if model.has_bound else np.zeros(len(states))
        self.nodes, self.values = np.zeros(0, np.int64), np.zeros((len(states), 0))
        self.witnesses = np.zeros((0, len(states)))  # the belief for which each node is here
        self.transitions: list[Transition] = []
        self.sensor: Sensor | None = None
        self.cells: Ints | None = None

    def add_nodes(self, nodes: Ints, values: Floats, witness: Floats | None = None) -> None:
        """Add k nodes with their `values` (n, k). By default the `witness` belief is uniform."""
        uniform = np.full(values.shape[::-1], 1 / len(values))
        self.nodes = np.concatenate([self.nodes, nodes])
        self.values = np.concatenate([self.values, values], axis=1)
        self.witnesses = np.vstack([self.witnesses, uniform if witness is None else witness])

    def prune(self, most: int) -> dict[int, int]:
        """Keep the best node for each witness; of too many, those that would be missed most.

        Returns each dropped node's replacement: the best that is left for its witness.
        """
        scores = self.witnesses @ self.values
        columns, witnesses = np.unique(scores.argmax(axis=1), return_index=True)
        while len(columns) > most:
            own = scores[np.ix_(witnesses, columns)]
            losses = own.diagonal() - np.partition(own, -2, axis=1)[:, -2]
            columns, witnesses = (np.delete(part, losses.argmin()) for part in (columns, witnesses))
        best = self.nodes[columns[scores[:, columns].argmax(axis=1)]]
        dropped = dict(np.delete(np.column_stack([self.nodes, best]), columns, axis=0).tolist())
        self.nodes, self.witnesses = self.nodes[columns], self.witnesses[witnesses]
        self.values = np.ascontiguousarray(self.values[:, columns])
        return dropped


@dataclass(eq=False)
class Transition:
    """A `Transition` is what one action does to a set of n particles: it leads to `after`."""

    rewards: Floats  # (n,)
    chances: Entries  # origins, ends, and their discounted chances of going on
    after: ParticleSet
    upper: Floats  # (n,): the action's value by the upper bound
    make_sensor: Callable[[], Sensor]

    @cached_property
    def sensor(self) -> Sensor:
        """The sensor is made on demand, as it is costly and most transitions are never taken."""
        return self.make_sensor()

    def predict(self, weights: Floats) -> Floats:
        """Return the discounted weights on `after`, given those before the action."""
        origins, ends, chances = self.chances
        return sums_by(ends, chances * weights[origins], len(self.after.states))


Weighted = tuple[ParticleSet, Floats]  # a belief


class SetSampler:
    """A `SetSampler` makes one solve's particle sets, and keeps those that recur in `cache`."""

    def __init__(self, model: PacedModel, particles: int, rng: np.random.Generator) -> None:
        self._model, self._particles, self._rng = model, particles, rng
        self.cache: dict[bytes, ParticleSet] = {}
        self._entries = 0

    def start(self, belief: Particles) -> Weighted | None:
        """Return the start belief as weights on a cached set, unless it has too many states."""
        every = self._model.every_state
        if every is None and 2 * len(belief.states) > self._particles:
            return None
        found, _ = self._set_of(belief.states if every is None else every, None, cache=True)
        rows = positions_in(found.keys, keys_of(belief.states))
        assert rows is not None
        return found, sums_by(rows, belief.weights, len(found.states))

    def draw(self, belief: Particles, count: int) -> Weighted:
        """Draw a set of `count` particles, with their weights, that serves for one backup."""
        drawn = belief.drawn(count, self._rng)
        found, rows = self._set_of(drawn.states, None, cache=False)
        return found, sums_by(rows, drawn.weights)

    def transitions(self, before: ParticleSet, count: int) -> list[Transition]:
        """Return every action's transition, from about `count` samples unless the set is cached."""
        if before.transitions:
            return before.transitions
        size = len(before.states)
        copies = max(self._particles // size, 2) if before.cached else max(count // size, 1)
        steps = self._simulate(before, copies)
        if before.cached and not self._is_deterministic(steps, copies):  # done once, so done well
            affordable = self._model.affordable(FIRST_SHARE) / self._model.actions
            first = int(min(FIRST_SAMPLES, affordable))
            samples = max(min(OVERSAMPLING * self._particles, first), first // len(self.cache) ** 2)
            copies = max(COPIES, min(samples, MOST_SAMPLES // self._model.actions) // size)
            better, most = self._simulate(before, copies), max(self._particles // 2, size)
            if all(len(np.unique(keys_of(step.states))) <= most for step in better):
                steps = better
        found = [self._transition(before, action, step) for action, step in enumerate(steps)]
        if not before.cached or all(each.after.cached for each in found):
            before.transitions = found
        return found

    def _simulate(self, before: ParticleSet, copies: int) -> list[Step]:
        model, states = self._model, before.states.repeat(copies, axis=0)
        actions = np.arange(model.actions).repeat(len(states))
        whole = model.simulate(np.tile(states, (model.actions, 1)), actions, self._rng)
        parts = (part.reshape(model.actions, len(states), *part.shape[1:]) for part in whole)
        return [Step(*each) for each in zip(*parts, strict=True)]

    def _is_deterministic(self, steps: list[Step], copies: int) -> bool:
        if not self._model.has_likelihood or self._model.actions != self._model.primitives:
            return False
        parts = (part for step in steps for part in (step.states, step.rewards, step.done))
        return all(np.array_equal(part, part[::copies].repeat(copies, axis=0)) for part in parts)

    def _set_of(
        self, states: Floats, before: ParticleSet | None, cache: bool
    ) -> tuple[ParticleSet, Ints]:
        """Return the set that holds these states, and each one's row in it."""
        keys, firsts, rows = np.unique(keys_of(states), return_index=True, return_inverse=True)
        if cache and before:
            if (within := positions_in(before.keys, keys)) is not None:
                return before, within[rows]
            if known := self.cache.get(keys.tobytes()):
                return known, rows
            cache = 2 * len(keys) <= self._particles and self._entries < MEMORY
        made = ParticleSet(self._model, states[firsts], keys, cache)
        if cache:
            self.cache[keys.tobytes()] = made
            self._entries += 4 * self._particles + made.states.size
        return made, rows

    def _transition(self, before: ParticleSet, action: int, step: Step) -> Transition:
        model, size = self._model, len(before.states)
        copies = len(step.rewards) // size
        # Finished states stay, with no weight: then all ways to a place lead to one set.
        after, ends = self._set_of(step.states, before, before.cached)
        origins, width = np.arange(size).repeat(copies), len(after.states)
        pairs, which = np.unique(origins * width + ends, return_inverse=True)
        chances = sums_by(which, model.discount**step.durations * ~step.done / copies)
        rows, columns = np.divmod(pairs, width)
        has_likelihood = model.has_likelihood and action < model.primitives
        method = self._sensor_by_likelihood if has_likelihood else self._sensor_by_counts
        make_sensor = partial(method, after, step.observations.copy(), ends)
        rewards = step.rewards.reshape(size, copies).mean(axis=1)
        upper = rewards + np.bincount(rows, chances * after.upper[columns], size)
        return Transition(rewards, (rows, columns, chances), after, upper, make_sensor)

    def _sensor_by_counts(self, after: ParticleSet, seen: Floats, ends: Ints) -> Sensor:
        """Give each state the observations that it gave in the simulation."""
        _, firsts, numbers = np.unique(keys_of(seen), return_index=True, return_inverse=True)
        pairs, counts = np.unique(numbers * len(after.states) + ends, return_counts=True)
        rows, states = np.divmod(pairs, len(after.states))
        return self._sensor(after, seen[firsts], rows, states, counts / np.bincount(ends)[states])

    def _sensor_by_likelihood(self, after: ParticleSet, seen: Floats, ends: Ints) -> Sensor:
        """Give every state a share in each observation, by importance sampling.

        An edge is then chosen for all the states that could give it, not for the one that did.
        """
        if after.sensor:
            return after.sensor
        if len(seen) > 2 * self._particles:
            chosen = self._rng.choice(len(seen), 2 * self._particles, replace=False)
            seen, ends = seen[chosen], ends[chosen]
        _, firsts, counts = np.unique(keys_of(seen), return_index=True, return_counts=True)
        table = self._model.likelihood(after.states, seen[firsts]) + 1e-300
        table *= (counts / (table @ np.bincount(ends, minlength=len(after.states))))[:, None]
        table /= table.sum(axis=0)
        table[(table < NEGLIGIBLE) & (table < table.max(axis=1, keepdims=True))] = 0
        rows, states = np.nonzero(table)
        chances = (table / table.sum(axis=0))[rows, states]
        after.sensor = self._sensor(after, seen[firsts], rows, states, chances)
        return after.sensor

    def _sensor(
        self, after: ParticleSet, observations: Floats, rows: Ints, states: Ints, chances: Floats
    ) -> Sensor:
        self._entries += len(chances) if after.cached else 0
        starts = rows.searchsorted(np.arange(len(observations) + 1))
        return Sensor(observations, (starts, states.astype(np.int32), chances))
