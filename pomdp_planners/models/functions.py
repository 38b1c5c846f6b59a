"""This module makes a tabular model from plain functions of states, actions and observations."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError, located
from pomdp_planners.models.calls import arity, call_text, called, in_order, shown
from pomdp_planners.models.checks import ROW_TOLERANCE, check_size
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.restrictions import terminal_mask
from pomdp_planners.models.tabular import TabularModel, deduplicated
from pomdp_planners.numerics.arrays import Mask

Distribution = Mapping[Any, float]
Row = dict[int, float]  # a distribution over positions
REWARDS = ("state, action", "state, action, next_state", "state, action, next_state, observation")


def model_from_functions(
    *,
    states: Iterable[Hashable],
    actions: Iterable[Hashable] | Callable[[Any], Iterable[Hashable]],
    observations: Iterable[Hashable],
    transition: Callable[[Any, Any], Distribution],
    observation: Callable[..., Distribution],
    reward: Callable[..., float],
    discount: float,
    start: Distribution | None = None,
    visible: Callable[[Any], Hashable] | None = None,
    allowed: Callable[[Any], Iterable[Hashable]] | None = None,
    terminal: Iterable[Hashable] | Callable[[Any], bool] | None = None,
) -> TabularModel:
    """Tabulate a model. A distribution is a dictionary, which may leave out what cannot happen.

    No function is asked what follows a terminal state or a forbidden action.

    Args:
        states, actions, observations: any distinct hashable values. `actions` may instead be a
            function, like `allowed`.
        transition: `transition(state, action)` is the distribution of the next state.
        observation: `observation(action, next_state)` is that of what is observed. It need have no
            answer for a terminal state, where anything may then be observed. It may also be
            `observation(state, action, next_state)`. If it really depends on `state`, the model's
            states are `(state,)` at the start, and then `(state, last observation)`.
        reward: `reward(state, action)` is the expected reward, or minus infinity if the action is
            forbidden. It may also take `next_state`, and after that `observation`.
        discount: between 0 and 1.
        start: the first belief, as a distribution of states; by default uniform over those that
            are not terminal.
        visible: `visible(state)` is the part that the agent always knows; see `TabularModel`.
        allowed: `allowed(state)` lists the state's actions. A state with none is terminal.
        terminal: the states in which a run ends, or a function that is true of them.

    Raises:
        InputError: naming the function at fault, and its arguments.
    """
    names = _labels("state", states)
    ends = _each("terminal", terminal, names, bool) if callable(terminal) else terminal
    ended = terminal_mask(ends, names)
    if callable(actions) and not isinstance(actions, Iterable):
        listed = _listed("actions", actions, names, ended)
        actions = dict.fromkeys(action for each in listed for action in each)
    else:
        listed = _listed("allowed", allowed, names, ended) if allowed else []
    tables = _Tabulation(names, _labels("action", actions), _labels("observation", observations))
    tables.restrict(listed, ended)
    tables.fill(transition, observation, reward)
    first = None
    if start is not None:
        first = _table([_row("start", (), start, names)], len(names)).toarray()[0]
    parts: dict[Hashable, int] = {}
    known = _each("visible", visible, names, lambda part: parts.setdefault(part, len(parts)))
    return tables.model(discount, first, known)


class _Tabulation:
    """This calls a model's functions wherever they matter, and keeps their answers."""

    def __init__(self, states: Labels, actions: Labels, observations: Labels) -> None:
        check_size("state-action pairs", len(states) * len(actions))
        self._states, self._actions, self._observations = states, actions, observations
        self._reward = np.zeros((len(states), len(actions)))
        self._ended = np.zeros(len(states), bool)
        self._moves: list[sparse.csr_array] = []
        self._sensors: list[sparse.csr_array] = []  # for each action, a row for each next state
        self._by_move: list[sparse.csr_array] = []  # or, if need be, one for each of its moves
        self._state_matters = False
        self._functions: dict[str, Callable[..., Any]] = {}
        self._sensed = self._rewarded = 0  # the arguments of `observation` and of `reward`

    def restrict(self, listed: list[list[Hashable]], ended: Mask) -> None:
        """Forbid all but each state's listed actions, if there are lists."""
        self._ended = ended.copy()
        for state, own in enumerate(listed):
            self._ended[state] |= not own
            with located(call_text("allowed", [self._states[state]])):
                self._reward[state] = -np.inf
                self._reward[state, [self._actions.index(action) for action in own]] = 0

    def fill(self, transition: Any, observation: Any, reward: Any) -> None:
        """Tabulate the three functions."""
        arity("transition", transition, "state, action")
        self._sensed = arity("observation", observation, "action, next_state", REWARDS[1])
        self._rewarded = arity("reward", reward, *REWARDS)
        self._functions = {"transition": transition, "observation": observation, "reward": reward}
        for action in range(len(self._actions)):
            self._fill_action(action)

    def model(self, discount: float, start: Any, visible: list[int] | None) -> TabularModel:
        """Return the model of the tables."""
        parts: dict[str, Any] = {
            "transition": self._moves,
            "observation": deduplicated(self._sensors),
            "reward": self._reward,
            "start": start,
            "state_names": self._states,
            "visible": visible,
            "terminal": self._ended,
        }
        if self._state_matters:
            parts = self._with_last_observation(parts)
        parts |= {"action_names": self._actions, "observation_names": self._observations}
        return TabularModel(discount=discount, **parts)

    def _fill_action(self, action: int) -> None:
        states, name, rewards = self._states, self._actions[action], self._reward[:, action]
        moves: list[Row] = [{state: 1.0} for state in range(len(states))]
        asked = np.flatnonzero(~self._ended & (rewards == 0)).tolist()
        if self._rewarded == 2:
            rewards[asked] = [self._gain(states[state], name) for state in asked]
            asked = [state for state in asked if rewards[state] != -np.inf]
        for state in asked:
            moves[state] = self._answer("transition", states, states[state], name)
        sensor: dict[int, Row] = {}
        by_move: dict[tuple[int, int], Row] = {}
        for state in asked:
            for after, chance in moves[state].items():
                if self._sensed == 3:
                    seen = by_move[state, after] = self._sensing(after, states[state], name)
                    self._state_matters |= sensor.setdefault(after, seen) != seen
                elif after not in sensor:
                    sensor[after] = self._sensing(after, name)
                if self._rewarded > 2:
                    seen = by_move.get((state, after), sensor[after])
                    rewards[state] += chance * self._mean_gain(state, name, after, seen)
        for after in set(range(len(states))) - set(sensor):  # which only a run gone wrong meets
            known = self._sensed == 2 and (self._ended[after] or len(asked) == len(states))
            sensor[after] = self._sensing(after, name) if known else {0: 1.0}
        count = len(self._observations)
        self._moves.append(_table(moves, len(states)))
        self._sensors.append(_table([sensor[after] for after in range(len(states))], count))
        if self._sensed == 3:
            pairs = ((state, after) for state, row in enumerate(moves) for after in row)
            self._by_move.append(_table([by_move.get(p, sensor[p[1]]) for p in pairs], count))

    def _sensing(self, after: int, *before: Any) -> Row:
        try:
            row = self._answer("observation", self._observations, *before, self._states[after])
        except InputError:
            if not self._ended[after]:
                raise
            row = {}
        count = len(self._observations)
        return row if row or not self._ended[after] else dict.fromkeys(range(count), 1 / count)

    def _answer(self, name: str, columns: Labels, *arguments: Any) -> Row:
        row = _row(name, arguments, called(name, self._functions[name], *arguments), columns)
        if len(arguments) == 3 and not abs((total := sum(row.values())) - 1) <= ROW_TOLERANCE:
            raise InputError(f"{call_text(name, arguments)} sums to {total:.7g}")
        return row

    def _mean_gain(self, state: int, action: Hashable, after: int, seen: Row) -> float:
        move = self._states[state], action, self._states[after]
        if self._rewarded == 3:
            return self._gain(*move)
        return sum(p * self._gain(*move, self._observations[o]) for o, p in seen.items())

    def _gain(self, *arguments: Any) -> float:
        gain = called("reward", self._functions["reward"], *arguments)
        try:
            return math.nan if gain is None else float(gain)  # which the model's check names
        except (TypeError, ValueError) as error:
            text = f"{call_text('reward', arguments)} must be a number, not {shown(gain)}"
            raise InputError(text) from error

    def _with_last_observation(self, parts: dict[str, Any]) -> dict[str, Any]:
        """Put the last observation in the state, so that it depends on the next state alone."""
        states, count = len(self._states), len(self._observations)
        joint = []
        for moves, by_move in zip(self._moves, self._by_move, strict=True):
            move, seen = moves.tocoo(), by_move.tocoo()
            pairs = move.col[seen.row].astype(np.int64) * count + seen.col
            joint.append((move.data[seen.row] * seen.data, move.row[seen.row], pairs))
        met = np.unique(np.concatenate([pairs for *_, pairs in joint]))
        own = np.concatenate([np.arange(states), met // count])
        last = np.concatenate([np.zeros(states, int), met % count])
        check_size("states", len(own))
        shape, start = (states, len(own)), parts["start"]
        start = ~self._ended / np.count_nonzero(~self._ended) if start is None else start
        later = [(self._states[pair // count], self._observations[pair % count]) for pair in met]
        return {
            "transition": [
                sparse.csr_array((chances, (rows, states + met.searchsorted(pairs))), shape)[own]
                for chances, rows, pairs in joint
            ],
            "observation": [_table([{o: 1.0} for o in last], count)] * len(self._actions),
            "reward": self._reward[own],
            "start": np.concatenate([start, np.zeros(len(met))]),
            "state_names": [(name,) for name in self._states] + later,
            "visible": None if parts["visible"] is None else np.array(parts["visible"])[own],
            "terminal": self._ended[own],
        }


def _labels(kind: str, given: Any) -> Labels:
    try:
        names = list(given)
        hash(tuple(names))
    except TypeError as error:
        raise InputError(f"{kind}s must be a list of hashable values: {error}") from error
    if not names:
        raise InputError(f"a model needs at least one {kind}")
    check_size(f"{kind}s", len(names))
    return Labels(kind, len(names), names)


def _each(name: str, function: Any, states: Iterable[Any], read: Callable[[Any], Any]) -> Any:
    """Return what `read` makes of the function's answer for each state; None for no function."""
    if function is None:
        return None
    arity(name, function, "state")
    answers = []
    for state in states:
        answer = called(name, function, state)
        try:
            answers.append(read(answer))
        except (TypeError, ValueError) as error:
            raise InputError(f"{call_text(name, [state])} gave {shown(answer)}: {error}") from error
    return answers


def _listed(name: str, function: Any, states: Labels, ended: Mask) -> list[list[Hashable]]:
    going = [state for state, end in zip(states, ended, strict=True) if not end]
    lists = iter(_each(name, function, going, lambda own: list(dict.fromkeys(in_order(own)))))
    return [[] if end else next(lists) for end in ended]


def _row(name: str, arguments: tuple[Any, ...], given: Any, columns: Labels) -> Row:
    try:
        if not isinstance(given, Mapping):
            raise TypeError(f"it must be a dictionary of probabilities, not {shown(given)}")
        row: Row = {}
        for outcome, chance in given.items():
            if float(chance):
                position = columns.index(outcome)
                row[position] = row.get(position, 0.0) + float(chance)
    except (TypeError, ValueError) as error:
        raise InputError(f"{call_text(name, arguments) if arguments else name}: {error}") from error
    return row


def _table(rows: list[Row], columns: int) -> sparse.csr_array:
    chances = np.array([chance for row in rows for chance in row.values()], float)
    indices = np.array([position for row in rows for position in row], int)
    return sparse.csr_array(
        (chances, indices, np.cumsum([0, *map(len, rows)])), (len(rows), columns)
    )
