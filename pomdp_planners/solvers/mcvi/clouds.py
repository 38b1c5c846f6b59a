"""Sets of states, and where each action takes them, by simulation.

A belief is weights on a cloud. Where states recur, as a hidden choice or a lattice's points do, a
cloud is kept with its moves and its nodes' values, and many beliefs share it.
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

COPIES = 32  # samples of a recurring state's move, at least, if the move is random
FIRST_SAMPLES, MOST_SAMPLES = 200_000, 1_000_000  # a lone cloud's errors recur at every step
NEGLIGIBLE = 1e-5  # of an observation's chance in a state
MEMORY = 5e7  # entries of sensors, after which new clouds are no longer kept

Entries = tuple[Ints, Ints, Floats]


class Sensor(NamedTuple):
    """The chances of M `observations`: as row starts (M + 1,), states and values."""

    observations: Floats
    chances: Entries

    def row(self, number: int, size: int) -> Floats:
        starts, states, values = self.chances
        part = slice(starts[number], starts[number + 1])
        return sums_by(states[part], values[part], size)

    def times(self, vector: Floats) -> Floats:
        starts, states, values = self.chances
        return np.add.reduceat(values * vector[states], starts[:-1])


class Cloud:
    """Distinct `states` (n, D), and the `values` (n, k) of the `nodes` that were tried on them."""

    def __init__(self, model: GenerativeModel, states: Floats, keys: Ints, kept: bool) -> None:
        self.states, self.keys, self.kept = states, keys, kept
        self.upper = model.upper_bound(states) if model.has_bound else np.zeros(len(states))
        self.nodes, self.values = np.zeros(0, np.int64), np.zeros((len(states), 0))
        self.witnesses = np.zeros((0, len(states)))  # the belief for which each node is here
        self.moves: list[Move] = []
        self.sensor: Sensor | None = None
        self.cells: Ints | None = None

    def enter(self, nodes: Ints, values: Floats, witness: Floats | None = None) -> None:
        even = np.full(values.shape[::-1], 1 / len(values))
        self.nodes = np.concatenate([self.nodes, nodes])
        self.values = np.concatenate([self.values, values], axis=1)
        self.witnesses = np.vstack([self.witnesses, even if witness is None else witness])

    def prune(self, most: int) -> dict[int, int]:
        """Keep the best node for each witness; of too many, those that would be missed most.

        Returns each dropped node's heir: the best that is left for its witness.
        """
        scores = self.witnesses @ self.values
        columns, witnesses = np.unique(scores.argmax(axis=1), return_index=True)
        while len(columns) > most:
            own = scores[np.ix_(witnesses, columns)]
            losses = own.diagonal() - np.partition(own, -2, axis=1)[:, -2]
            columns, witnesses = (np.delete(part, losses.argmin()) for part in (columns, witnesses))
        heirs = self.nodes[columns[scores[:, columns].argmax(axis=1)]]
        dropped = dict(np.delete(np.column_stack([self.nodes, heirs]), columns, axis=0).tolist())
        self.nodes, self.witnesses = self.nodes[columns], self.witnesses[witnesses]
        self.values = np.ascontiguousarray(self.values[:, columns])
        return dropped


@dataclass(eq=False)
class Move:
    """An action on a cloud. `flow` is origins, ends and their discounted chances of going on."""

    rewards: Floats  # (n,)
    flow: Entries
    cloud: Cloud
    hope: Floats  # (n,): the action's value by the upper bound
    sense: Callable[[], Sensor]

    @cached_property
    def sensor(self) -> Sensor:
        """Most moves are never taken, and this is the costly part."""
        return self.sense()

    def carried(self, weights: Floats) -> Floats:
        origins, ends, chances = self.flow
        return sums_by(ends, chances * weights[origins], len(self.cloud.states))


class Clouds:
    def __init__(self, model: GenerativeModel, particles: int, rng: np.random.Generator) -> None:
        self._model, self._particles, self._rng = model, particles, rng
        self.kept: dict[bytes, Cloud] = {}
        self._entries = 0

    def first(self, belief: Particles) -> tuple[Cloud, Floats] | None:
        """A kept cloud for the start, with the start's weights, unless it has too many states."""
        every = self._model.every_state
        if every is None and 2 * len(belief.states) > self._particles:
            return None
        cloud, _ = self._cloud(belief.states if every is None else every, None, keep=True)
        rows = positions_in(cloud.keys, keys_of(belief.states))
        assert rows is not None
        return cloud, sums_by(rows, belief.weights, len(cloud.states))

    def passing(self, belief: Particles, count: int) -> tuple[Cloud, Floats]:
        """A cloud drawn for one backup."""
        drawn = belief.drawn(count, self._rng)
        cloud, rows = self._cloud(drawn.states, None, keep=False)
        return cloud, sums_by(rows, drawn.weights)

    def moves(self, cloud: Cloud, count: int) -> list[Move]:
        """From about `count` samples each, unless the cloud is kept."""
        if cloud.moves:
            return cloud.moves
        size = len(cloud.states)
        copies = max((self._particles if cloud.kept else count) // size, 2 if cloud.kept else 1)
        steps = self._simulate(cloud, copies)
        if cloud.kept and not self._is_certain(steps, copies):  # done once, so done well
            samples = max(OVERSAMPLING * self._particles, FIRST_SAMPLES // len(self.kept) ** 2)
            copies = max(COPIES, min(samples, MOST_SAMPLES // self._model.actions) // size)
            better = self._simulate(cloud, copies)
            if all(self._is_small(cloud, step) for step in better):
                steps = better
        moves = [self._move(cloud, action, step) for action, step in enumerate(steps)]
        if not cloud.kept or all(move.cloud.kept for move in moves):
            cloud.moves = moves
        return moves

    def _simulate(self, cloud: Cloud, copies: int) -> list[Step]:
        model, states = self._model, cloud.states.repeat(copies, axis=0)
        actions = np.arange(model.actions).repeat(len(states))
        whole = model.simulate(np.tile(states, (model.actions, 1)), actions, self._rng)
        parts = (part.reshape(model.actions, len(states), *part.shape[1:]) for part in whole)
        return [Step(*each) for each in zip(*parts, strict=True)]

    def _is_certain(self, steps: list[Step], copies: int) -> bool:
        model = self._model
        return (
            model.has_likelihood
            and model.actions == model.primitives
            and all(
                np.array_equal(part, part[::copies].repeat(copies, axis=0))
                for step in steps
                for part in (step.states, step.rewards, step.done)
            )
        )

    def _is_small(self, cloud: Cloud, step: Step) -> bool:
        return len(np.unique(keys_of(step.states))) <= max(self._particles // 2, len(cloud.states))

    def _cloud(self, states: Floats, before: Cloud | None, keep: bool) -> tuple[Cloud, Ints]:
        """The cloud that holds these states, and each one's row in it."""
        keys, firsts, rows = np.unique(keys_of(states), return_index=True, return_inverse=True)
        if keep and before:
            if (within := positions_in(before.keys, keys)) is not None:
                return before, within[rows]
            if known := self.kept.get(keys.tobytes()):
                return known, rows
            keep = 2 * len(keys) <= self._particles and self._entries < MEMORY
        cloud = Cloud(self._model, states[firsts], keys, keep)
        if keep:
            self.kept[keys.tobytes()] = cloud
            self._entries += 4 * self._particles + cloud.states.size
        return cloud, rows

    def _move(self, cloud: Cloud, action: int, step: Step) -> Move:
        model, size = self._model, len(cloud.states)
        copies = len(step.rewards) // size
        # Finished states stay, with no weight: then all ways to a place lead to one cloud.
        after, ends = self._cloud(step.states, cloud, cloud.kept)
        origins, width = np.arange(size).repeat(copies), len(after.states)
        pairs, which = np.unique(origins * width + ends, return_inverse=True)
        chances = sums_by(which, model.discount**step.durations * ~step.done / copies)
        flow = pairs // width, pairs % width, chances
        sense = (
            self._weighed if model.has_likelihood and action < model.primitives else self._counted
        )
        rewards = step.rewards.reshape(size, copies).mean(axis=1)
        hope = rewards + np.bincount(flow[0], chances * after.upper[flow[1]], size)
        return Move(
            rewards, flow, after, hope, partial(sense, after, step.observations.copy(), ends)
        )

    def _counted(self, cloud: Cloud, seen: Floats, ends: Ints) -> Sensor:
        """Each state has the observations that it gave."""
        _, firsts, numbers = np.unique(keys_of(seen), return_index=True, return_inverse=True)
        width = len(cloud.states)
        pairs, counts = np.unique(numbers * width + ends, return_counts=True)
        states = pairs % width
        return self._sensor(
            cloud, seen[firsts], pairs // width, states, counts / np.bincount(ends)[states]
        )

    def _weighed(self, cloud: Cloud, seen: Floats, ends: Ints) -> Sensor:
        """Every state has a share in each observation, by importance sampling.

        An edge is then chosen for all the states that could give it, not for the one that did.
        """
        if cloud.sensor:
            return cloud.sensor
        if len(seen) > 2 * self._particles:
            chosen = self._rng.choice(len(seen), 2 * self._particles, replace=False)
            seen, ends = seen[chosen], ends[chosen]
        _, firsts, counts = np.unique(keys_of(seen), return_index=True, return_counts=True)
        fit = self._model.likelihood(cloud.states, seen[firsts]) + 1e-300
        fit *= (counts / (fit @ np.bincount(ends, minlength=len(cloud.states))))[:, None]
        fit /= fit.sum(axis=0)
        fit[(fit < NEGLIGIBLE) & (fit < fit.max(axis=1, keepdims=True))] = 0
        numbers, states = np.nonzero(fit)
        chances = (fit / fit.sum(axis=0))[numbers, states]
        cloud.sensor = self._sensor(cloud, seen[firsts], numbers, states, chances)
        return cloud.sensor

    def _sensor(
        self, cloud: Cloud, observations: Floats, numbers: Ints, states: Ints, chances: Floats
    ) -> Sensor:
        self._entries += cloud.kept * len(chances)
        starts = numbers.searchsorted(np.arange(len(observations) + 1))
        return Sensor(observations, (starts, states.astype(np.int32), chances))
