"""This module turns a `.pomdp` file's R(action, state, next state, observation) into R(s, a)."""

from __future__ import annotations

from array import array
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pomdp_planners.formats.cassandra.preamble import ALL
from pomdp_planners.numerics.arrays import Floats, Ints, row_entries


class RewardRules:
    """These rules keep their wildcards: each possible outcome looks up the last rule it fits."""

    def __init__(self) -> None:
        self._places, self._values = array("q"), array("d")

    def add(self, place: Sequence[int], value: float) -> None:
        """Add a rule for an action, state, next state and observation; any may be `ALL`."""
        self._places.extend(place)
        self._values.append(value)

    def expected(
        self, transition: list[sparse.csr_array], observation: list[sparse.csr_array]
    ) -> Floats:
        """Return the reward (S, A), averaged over next states and observations."""
        places, values = np.asarray(self._places).reshape(-1, 4), np.append(self._values, 0.0)
        states, observations = observation[0].shape
        by_action = np.argsort(places[:, 0], kind="stable")
        bounds = np.searchsorted(places[by_action, 0], np.arange(len(transition) + 1))
        reward = np.zeros((states, len(transition)))
        for action, tables in enumerate(zip(transition, observation, strict=True)):
            own = by_action[bounds[action] : bounds[action + 1]]
            rules = np.sort(np.concatenate([by_action[: bounds[0]], own]))
            named = (places[rules, 1:] != ALL).any(axis=0)
            outcomes, chances = np.arange(states)[:, None], np.ones(states)
            for table in tables[: 2 if named[2] else int(named[1])]:
                source, column, chance = row_entries(table, outcomes[:, -1])
                outcomes = np.column_stack([outcomes[source], column])
                chances = chances[source] * chance
            depth = outcomes.shape[1]
            strides = np.array([states * observations, observations, 1])[:depth]
            fitting = _last_fitting(places[rules, 1 : depth + 1], outcomes, strides)
            last = np.append(rules, -1)[fitting]
            reward[:, action] = np.bincount(outcomes[:, 0], chances * values[last], states)
        return reward


def _last_fitting(rules: Ints, outcomes: Ints, strides: Ints) -> Ints:
    """Return for each outcome the position of the last rule that fits it, or -1."""
    last = np.full(len(outcomes), -1)
    for named in np.unique(rules != ALL, axis=0):
        alike = np.flatnonzero(((rules != ALL) == named).all(axis=1))[::-1]
        keys, first = np.unique(rules[alike] @ (strides * named), return_index=True)
        wanted = outcomes @ (strides * named)
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        last = np.maximum(last, np.where(keys[at] == wanted, alike[first[at]], -1))
    return last
