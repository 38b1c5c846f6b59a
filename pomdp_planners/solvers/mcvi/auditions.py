"""Which nodes are simulated after an action, and from which states.

Bai et al. try every node from every particle. Here a node is tried where its record is good.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import moments
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.policies.particle.edges import node_values
from pomdp_planners.solvers.mcvi.clouds import Cloud, Move
from pomdp_planners.solvers.mcvi.growth import Growth
from pomdp_planners.solvers.mcvi.record import Record

ALIKE = 2  # nodes that are tried because they were made for a like belief
BRANCHES = 16  # an action's likeliest observations, for each of which nodes are looked up


class Outlook(NamedTuple):
    """The beliefs (B, n) after some `rows` of a move's sensor, each weighed by its chance."""

    rows: Ints
    beliefs: Floats


class Auditions:
    """`fallback` is a node that repeats one action, and `floor` the least that it is worth."""

    def __init__(
        self,
        model: GenerativeModel,
        growth: Growth,
        first: Cloud,
        particles: int,
        candidates: int,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._growth, self._rng = model, growth, rng
        self._particles, self._candidates = particles, candidates
        question = first.states, growth.blind, self._copies(first)
        values = node_values(model, growth.wiring, [question], rng)[0]
        first.enter(growth.blind, values)
        self.fallback, self.floor = (
            int(values.min(axis=0).argmax()),
            float(values.min(axis=0).max()),
        )

    def guess(self, move: Move, weights: Floats) -> Floats:
        """Each observation's part of the value, by the record and with no simulation."""
        carried = move.carried(weights)
        chances, (rows, beliefs) = move.sensor.times(carried), _outlook(move, carried)
        gains = np.zeros(len(chances))
        if len(rows) and not move.cloud.kept:
            best = self._record.scores(self._cells(move.cloud), beliefs).max(axis=1)
            gains = chances * best.sum() / chances[rows].sum()
            gains[rows] = best
        return chances * self.floor + gains

    def hold(self, asked: Sequence[tuple[Move, Floats, Mapping[int, int]]]) -> None:
        """Give values to each move's cloud, for a belief's weights. A kept one needs this once.

        The mapping names a node that is to be tried for some of the sensor's rows.
        """
        trials: dict[Cloud, list[tuple[Ints, Ints]]] = {}
        for move, weights, named in asked:
            if not len((cloud := move.cloud).nodes):
                cloud.enter(np.array([self.fallback]), np.full((len(cloud.states), 1), self.floor))
                trials[cloud] = self._plan(move, move.carried(weights), named)
        questions = [
            (cloud.states[states], nodes, self._copies(cloud))
            for cloud, parts in trials.items()
            for states, nodes in parts
        ]
        if not questions:
            return
        answers = iter(
            node_values(self._model, self._growth.wiring, questions, self._rng, self.floor)
        )
        for cloud, parts in trials.items():
            if parts:
                nodes = np.unique(np.concatenate([own for _, own in parts]))
                values = np.full((len(cloud.states), len(nodes)), np.nan)
                for states, own in parts:
                    values[np.ix_(states, nodes.searchsorted(own))] = next(answers)
                self.note(cloud, nodes, values)
                cloud.enter(nodes, np.where(np.isnan(values), self.floor, values))

    def note(self, cloud: Cloud, nodes: Ints, values: Floats) -> None:
        if not cloud.kept:
            self._record.add(nodes, self._cells(cloud), values)

    def _plan(
        self, move: Move, carried: Floats, named: Mapping[int, int]
    ) -> list[tuple[Ints, Ints]]:
        """Pairs of the cloud's rows and the nodes to run from them."""
        cloud, (rows, beliefs), count = move.cloud, _outlook(move, carried), self._candidates
        if not len(rows):
            return []
        homes = moments(cloud.states, beliefs)
        if cloud.kept:
            offers = [self._growth.made_for(homes[:count], 1).ravel().tolist()]
        else:
            scores = self._record.scores(self._cells(cloud), beliefs)
            count = min(count, scores.shape[1])
            offers = np.argpartition(-scores, count - 1, axis=1)[:, :count].tolist()
            alike = self._growth.made_for(homes, ALIKE).tolist()
            for own, more, row in zip(offers, alike, rows.tolist(), strict=True):
                own += [*more, named.get(row, -1)]
        parts = [np.flatnonzero(belief) for belief in beliefs]
        if cloud.kept or sum(map(len, parts)) > 2 * len(carried):  # a state has many observations
            offers = [[*offers[0], *(node for own in offers[1 : count + 1] for node in own[-2:])]]
            parts = [np.arange(len(carried))]
        elif len(rest := np.setdiff1d(np.flatnonzero(carried), np.concatenate(parts))):
            offers, parts = [*offers, [own[0] for own in offers[:count]]], [*parts, rest]
        made = [
            np.array(sorted({n for n in own if n >= self._model.actions}), int) for own in offers
        ]
        return [(states, nodes) for states, nodes in zip(parts, made, strict=True) if len(nodes)]

    def _copies(self, cloud: Cloud) -> int:
        return max(1, self._particles // len(cloud.states))

    @cached_property
    def _record(self) -> Record:
        return Record(self._model, self.floor, self._rng)

    def _cells(self, cloud: Cloud) -> Ints:
        if cloud.cells is None:
            cloud.cells = self._record.cells_of(cloud.states)
        return cloud.cells


def _outlook(move: Move, carried: Floats) -> Outlook:
    chances = move.sensor.times(carried)
    rows = np.argsort(-chances)[: min(BRANCHES, np.count_nonzero(chances))]
    fits = np.array([move.sensor.row(row, len(carried)) for row in rows])
    return Outlook(rows, fits.reshape(-1, len(carried)) * carried)
