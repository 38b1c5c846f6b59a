"""A model from plain functions of states, actions and observations."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.limits import check_size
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
        start: the first belief; uniform by default.
        visible: `visible(state)` is the part that the agent always knows; see `TabularModel`.
    """
    places, choices, readings = (
        _labels(kind, given)
        for kind, given in (("state", states), ("action", actions), ("observation", observations))
    )
    check_size("state-action pairs", len(places) * len(choices))
    moves = [
        _table(places, ((f"transition({s!r}, {a!r})", transition(s, a)) for s in places))
        for a in choices
    ]
    sensors = [
        _table(readings, ((f"observation({a!r}, {s!r})", observation(a, s)) for s in places))
        for a in choices
    ]
    parts: dict[Hashable, int] = {}
    return TabularModel(
        transition=moves,
        observation=deduplicated(sensors),
        reward=[[reward(s, a) for a in choices] for s in places],
        discount=discount,
        start=None if start is None else _table(places, [("start", start)]).toarray()[0],
        state_names=places,
        action_names=choices,
        observation_names=readings,
        visible=visible and [parts.setdefault(visible(s), len(parts)) for s in places],
    )


def _labels(kind: str, given: Iterable[Hashable]) -> Labels:
    names = list(given)
    if not names:
        raise InputError(f"a model needs at least one {kind}")
    check_size(f"{kind}s", len(names))
    return Labels(kind, len(names), names)


def _table(columns: Labels, rows: Iterable[tuple[str, Distribution]]) -> sparse.csr_array:
    starts, places, chances = [0], [], []
    for call, row in rows:
        if not isinstance(row, Mapping):
            raise InputError(f"{call} must be a dictionary of probabilities, not {row!r}")
        try:
            places += [columns.index(name) for name in row]
            chances += [float(chance) for chance in row.values()]
        except (TypeError, ValueError) as error:
            raise InputError(f"{call}: {error}") from error
        starts.append(len(places))
    arrays = np.array(chances, float), np.array(places, int), np.array(starts)
    return sparse.csr_array(arrays, (len(starts) - 1, len(columns)))
