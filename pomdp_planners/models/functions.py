"""This module makes a tabular model from plain functions of states, actions and observations."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import check_size
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.tabular import TabularModel, deduplicated

Distribution = Mapping[Any, float]


def model_from_functions(
    *,
    states: Iterable[Hashable],
    actions: Iterable[Hashable],
    observations: Iterable[Hashable],
    transition: Callable[[Any, Any], Distribution],
    observation: Callable[[Any, Any], Distribution],
    reward: Callable[[Any, Any], float],
    discount: float,
    start: Distribution | None = None,
    visible: Callable[[Any], Hashable] | None = None,
) -> TabularModel:
    """Tabulate a model. A distribution is a dictionary, which may leave out what cannot happen.

    Args:
        states, actions, observations: any distinct hashable values.
        transition: `transition(state, action)` is the distribution of the next state.
        observation: `observation(action, next_state)` is that of what is observed.
        reward: `reward(state, action)` is the expected reward.
        discount: between 0 and 1.
        start: the first belief, as a distribution of states; uniform by default.
        visible: `visible(state)` is the part that the agent always knows; see `TabularModel`.
    """
    states, actions = _labels("state", states), _labels("action", actions)
    observations = _labels("observation", observations)
    check_size("state-action pairs", len(states) * len(actions))
    moves = [
        _table(states, ((f"transition({s!r}, {a!r})", transition(s, a)) for s in states))
        for a in actions
    ]
    sensors = [
        _table(observations, ((f"observation({a!r}, {s!r})", observation(a, s)) for s in states))
        for a in actions
    ]
    parts: dict[Hashable, int] = {}
    return TabularModel(
        transition=moves,
        observation=deduplicated(sensors),
        reward=[[reward(s, a) for a in actions] for s in states],
        discount=discount,
        start=None if start is None else _table(states, [("start", start)]).toarray()[0],
        state_names=states,
        action_names=actions,
        observation_names=observations,
        visible=visible and [parts.setdefault(visible(s), len(parts)) for s in states],
    )


def _labels(kind: str, given: Iterable[Hashable]) -> Labels:
    names = list(given)
    if not names:
        raise InputError(f"a model needs at least one {kind}")
    check_size(f"{kind}s", len(names))
    return Labels(kind, len(names), names)


def _table(columns: Labels, rows: Iterable[tuple[str, Distribution]]) -> sparse.csr_array:
    starts, indices, chances = [0], [], []
    for call, row in rows:
        if not isinstance(row, Mapping):
            raise InputError(f"{call} must be a dictionary of probabilities, not {row!r}")
        try:
            indices += [columns.index(name) for name in row]
            chances += [float(chance) for chance in row.values()]
        except (TypeError, ValueError) as error:
            raise InputError(f"{call}: {error}") from error
        starts.append(len(indices))
    arrays = np.array(chances, float), np.array(indices, int), np.array(starts)
    return sparse.csr_array(arrays, (len(starts) - 1, len(columns)))
