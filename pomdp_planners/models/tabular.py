"""This module defines a POMDP with finitely many states, actions and observations.

A part of the state may be visible, which is mixed observability (Ong et al. 2010).
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models import checks, restrictions
from pomdp_planners.models.base import BaseModel
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.undiscounted import ADVICE, Undiscounted
from pomdp_planners.numerics.arrays import Csr, Floats, Ints, Mask, as_csr, fingerprint, row_entries
from pomdp_planners.numerics.memory import check_memory


class Tables(NamedTuple):
    """These are a tabular model's arrays as the compiled kernels take them."""

    transition: Csr  # row action * S + state
    observation: Csr  # row sensor[action] * S + next state
    sensor: Ints  # (A,): the number of each action's table among the distinct observation tables
    reward: Floats  # (A, S)
    finished: Mask  # (S,)
    discount: float
    states: int
    observations: int


class TabularModel(BaseModel):
    """This is a checked, immutable POMDP of S states, A actions and O observations.

    Args:
        transition: for each action a dense or sparse (S, S) table of p(next state | state).
        observation: for each action an (S, O) table of p(observation | next state). Passing one
            object for several actions saves memory and time.
        reward: (S, A), the expected reward of an action in a state; or (S, A, S) for each next
            state, or (S, A, S, O) for each observation too. Minus infinity forbids the action.
        discount: between 0 and 1. At 1 the value is the expected total reward, if that is finite.
        start: (S,), the first belief; by default uniform over the states that are not `terminal`.
        state_names, action_names, observation_names: S, A and O distinct hashable values.
        visible: (S,), a number for the part of each state that the agent always knows. It is told
            that part at the start; later, actions and observations must reveal it.
        horizon: a promise that every run has `finished` after so many steps. `with_horizon` makes
            such a model from any other.
        allowed: (S, A), false where a state forbids an action. That row of `transition` may be
            empty. The model keeps the mask, or None if it forbids nothing. In `reward` it keeps a
            penalty of a million times the range of values, so a good policy takes an action only
            at beliefs that give the states that forbid it a probability below one in a million.
        terminal: the states in which a run ends, by name or as a mask (S,). Their rewards and
            their rows of `transition` are ignored.

    Raises:
        InputError: naming the table and row at fault.
    """

    _baselines = ("greedy", "qmdp", "fib", "blind")
    _discrete_states = True
    # (S,): APPL's number for each state, if it takes an observed variable of the file as hidden.
    _appl_states: Ints | None = None

    def __init__(
        self,
        *,
        transition: Sequence[Any],
        observation: Sequence[Any],
        reward: ArrayLike,
        discount: float,
        start: ArrayLike | None = None,
        state_names: Iterable[Hashable] | None = None,
        action_names: Iterable[Hashable] | None = None,
        observation_names: Iterable[Hashable] | None = None,
        visible: ArrayLike | None = None,
        horizon: int | None = None,
        allowed: ArrayLike | None = None,
        terminal: Iterable[Hashable] | None = None,
    ) -> None:
        self.reward = checks.as_numbers(reward, "reward")
        if not 2 <= self.reward.ndim <= 4 or not self.reward.size:
            raise InputError("reward must be a table of states by actions")
        self.states, self.actions = self.reward.shape[:2]
        self.state_names = Labels("state", self.states, state_names)
        self.action_names = Labels("action", self.actions, action_names)
        names = (self.state_names, self.action_names)
        if not 0 <= discount <= 1:
            raise InputError(f"discount must be between 0 and 1, not {discount}")
        self.discount = float(discount)
        ended = restrictions.terminal_mask(terminal, self.state_names)
        best = self.reward.max(axis=tuple(range(2, self.reward.ndim)))
        mask = restrictions.allowed_mask(allowed, best, ended, self.state_names)
        transition = restrictions.with_rows_staying(transition, ended, mask)
        self.transition = checks.check_tables("transition", transition, *names, self.states)
        self.observation = checks.check_tables("observation", observation, *names, None)
        self.observations = int(self.observation[0].shape[1])
        self.observation_names = Labels("observation", self.observations, observation_names)
        self.allowed = self._restrict(mask, ended, horizon)
        going = ~ended | ended.all()
        uniform = going / np.count_nonzero(going)
        self.start: Floats = uniform if start is None else self.check_belief(start, "start")
        self.visible = None if visible is None else self._check_visible(visible)
        self.horizon = None if horizon is None else self._check_horizon(horizon)

    def check_belief(self, belief: ArrayLike, name: str = "belief") -> Floats:
        """Return a copy of the belief (S,), or raise `InputError` if it is no distribution."""
        return checks.check_distribution(belief, self.states, name)

    def check_bounded(self) -> None:
        """Raise `InputError`, naming the cause, if the optimal value may be infinite."""
        if isinstance(self._analysis, str):
            raise InputError(self._analysis)

    def _check_all_bounded(self) -> None:
        """Raise `InputError` unless every policy's value solves one regular linear system."""
        self.check_bounded()
        if self._may_not_end:
            raise InputError(
                "the model has a discount of 1, and some policies never end, so controllers and "
                f"graphs cannot be valued on it, as Perseus's policies can. {ADVICE}"
            )

    def likelihood(self, action: int, observation: int) -> Floats:
        """Return p(observation | action, next state) for every next state, (S,)."""
        table = self._by_observation[self._sensors[1][action]]
        column = slice(*table.indptr[observation : observation + 2])
        values = np.zeros(self.states)
        values[table.indices[column]] = table.data[column]
        return values

    def split_by_visible(self, belief: Floats) -> sparse.csr_array:
        """Split a belief (S,) by the state's visible part, into sparse rows that add up to it."""
        states = np.flatnonzero(belief)
        labels = np.zeros_like(states) if self.visible is None else self.visible[states]
        rows = np.unique(labels, return_inverse=True)[1]
        return sparse.csr_array((belief[states], (rows, states)), (rows.max() + 1, self.states))

    @cached_property
    def openings(self) -> sparse.csr_array:
        """These rows are the initial beliefs, one for each visible value, times its probability."""
        return self.split_by_visible(self.start)

    @cached_property
    def finished(self) -> Mask:
        """This mask (S,) marks the terminal states: those from which no reward can ever follow."""
        return _never_leaving(np.count_nonzero(self.reward, axis=1) == 0, self.transition)

    @property
    def steps(self) -> float:
        """This is the effective horizon: the most that a reward of 1 at every step adds up to.

        With neither discount nor horizon it is about a good run's length, and bounds nothing. It is
        infinite if the value may be.
        """
        if self._undiscounted:
            return self._undiscounted.steps
        discounted = 1 / (1 - self.discount) if self.discount < 1 else math.inf
        return min(self.horizon or math.inf, discounted)

    @property
    def floor(self) -> float:
        """This is a lower bound on any plan's value in any state, or stands in for no bound."""
        if self._undiscounted:
            return self._undiscounted.floor
        return float(min(self.reward.min(), 0) * self.steps)

    @cached_property
    def tables(self) -> Tables:
        """These are the model's arrays in the layout that the compiled kernels take."""
        distinct, sensor = self._sensors
        entries = sum(table.nnz for table in (*self.transition, *distinct))
        check_memory(20 * entries + 2 * self.reward.nbytes, "working with this model")
        return Tables(
            as_csr(sparse.vstack(self.transition, format="csr")),
            as_csr(sparse.vstack(distinct, format="csr")),
            sensor,
            np.ascontiguousarray(self.reward.T),
            self.finished,
            self.discount,
            self.states,
            self.observations,
        )

    @cached_property
    def fingerprint(self) -> str:
        """This hash ties a stored policy to the model. Single precision hides rounding from it."""
        parts: list[object] = [self.observations, self.discount]
        for table in (*self.transition, *self.observation):
            parts += [*as_csr(table)[:2], table.data.astype(np.float32)]
        return fingerprint(*parts, *(x.astype(np.float32) + 0 for x in (self.reward, self.start)))

    @cached_property
    def _magnitudes(self) -> Floats:
        """These are the rewards' sizes (S, A) without the penalties, by which to set tolerances."""
        allowed = True if self.allowed is None else self.allowed
        others = np.where(allowed, self.reward, self.reward.max(axis=1, keepdims=True))
        return restrictions.magnitudes(others) * allowed

    @cached_property
    def _analysis(self) -> Undiscounted | str | None:
        """With neither discount nor horizon, this is the model's analysis, or why it has none."""
        try:
            return Undiscounted(self) if self.discount == 1 and self.horizon is None else None
        except InputError as refusal:
            return str(refusal)

    @property
    def _undiscounted(self) -> Undiscounted | None:
        return None if isinstance(self._analysis, str) else self._analysis

    @property
    def _may_not_end(self) -> bool:
        return self._undiscounted is not None and self._undiscounted.may_not_end

    @cached_property
    def _has_penalties(self) -> bool:
        return bool(self.reward.min() < -self._magnitudes.max())

    def _caution(self, value: float) -> str | None:
        if self.allowed is None and not self._may_not_end:
            return None
        if value >= -restrictions.SUSPECT * (self._magnitudes.max() or 1) * self.steps:
            return None
        risks = {
            "take a forbidden action": self.allowed is not None,
            "never end": self._may_not_end,
        }
        risk = " or ".join(risk for risk, is_there in risks.items() if is_there)
        return f"the policy may {risk}: {value:.3g} stands in for minus infinity"

    def _restrict(self, allowed: Mask, ended: Mask, horizon: int | None) -> Mask | None:
        """Turn `reward` into checked means (S, A) with penalties, and return the mask, if any."""
        if self.reward.ndim > 2:
            shape = (self.states, self.actions, self.states, self.observations)[: self.reward.ndim]
            given = checks.as_numbers(self.reward, "reward", shape)
            self.reward = restrictions.expected_rewards(given, self.transition, self.observation)
            allowed = restrictions.allowed_mask(allowed, self.reward, ended, self.state_names)
        self.reward[ended[:, None] | ~allowed] = 0
        checks.check_rewards(self.reward, self.state_names, self.action_names)
        if allowed.all():
            return None
        steps = 1 / (1 - self.discount) if self.discount < 1 else max(self.states, 100)
        penalised = ~allowed
        if self.discount == 1 and horizon is None:
            penalised &= ~self._end_idle_runs(allowed)[:, None]
        self.reward[penalised] = restrictions.penalty(self.reward, horizon or steps)
        return allowed

    def _end_idle_runs(self, allowed: Mask) -> Mask:
        """Make terminal, and return, the states (S,) where allowed actions never earn again."""
        moves = [sparse.diags(1.0 * allowed[:, a]) @ t for a, t in enumerate(self.transition)]
        idle = _never_leaving(np.count_nonzero(self.reward, axis=1) == 0, moves)
        staying = restrictions.with_rows_staying(self.transition, idle, allowed)
        names = self.state_names, self.action_names
        self.transition = checks.check_tables("transition", staying, *names, self.states)
        return idle

    @cached_property
    def _sensors(self) -> tuple[list[sparse.csr_array], Ints]:
        distinct = {id(table): table for table in self.observation}
        order = {key: position for position, key in enumerate(distinct)}
        return list(distinct.values()), np.array([order[id(t)] for t in self.observation])

    @cached_property
    def _by_observation(self) -> list[sparse.csc_array]:
        return [table.tocsc() for table in self._sensors[0]]

    def _check_visible(self, given: ArrayLike) -> Ints:
        if np.shape(given) != (self.states,):
            raise InputError(f"visible has the shape {np.shape(given)}, not ({self.states},)")
        visible = np.unique(np.asarray(given), return_inverse=True)[1]
        if not stays_known(visible, self.transition, self.observation):
            raise InputError("the visible part of the state must be part of the observation")
        return visible

    def _check_horizon(self, horizon: int) -> int:
        moves, going = sum(self.transition[1:], self.transition[0]), ~self.finished
        for _ in range(min(horizon, self.states)):
            going = (moves @ going > 0) & going
        if horizon < 1 or going.any():
            raise InputError(f"runs can last longer than the horizon, {horizon}")
        return int(horizon)


def _never_leaving(idle: Mask, transition: Sequence[sparse.csr_array]) -> Mask:
    """Narrow the mask (S,), in place, to the states from which no move ever leads out of it."""
    if not idle.any():
        return idle
    into = sparse.csr_array(sum(transition[1:], transition[0]).T)
    frontier = np.flatnonzero(~idle)
    while len(frontier):
        before = into[frontier].indices
        frontier = np.unique(before[idle[before]])
        idle[frontier] = False
    return idle


def deduplicated(tables: list[sparse.csr_array]) -> list[sparse.csr_array]:
    """Return the list with equal tables as one object, so that a model keeps them once."""
    distinct: dict[str, sparse.csr_array] = {}
    return [distinct.setdefault(fingerprint(table), table) for table in tables]


def stays_known(
    visible: Ints, transition: Sequence[sparse.csr_array], observation: Sequence[sparse.csr_array]
) -> bool:
    """Return whether the visible part, action and observation always tell the next visible part."""
    states = np.arange(len(visible))
    grouping = sparse.csr_array((np.ones(len(visible)), (visible, states)))
    for moves, sensor in zip(transition, observation, strict=True):
        reached = (grouping @ moves).tocoo()
        source, seen, _ = row_entries(sensor, reached.col)
        cases = reached.row[source].astype(np.int64) * sensor.shape[1] + seen
        order = np.argsort(cases, kind="stable")
        following = visible[reached.col[source[order]]]
        if ((np.diff(cases[order]) == 0) & (np.diff(following) != 0)).any():
            return False
    return True


def with_visible_observed(table: sparse.csr_array, visible: Ints) -> sparse.csr_array:
    """Return an observation table (S, X * O) whose column `x * O + o` also tells the visible x."""
    states, count = table.shape
    columns = visible.repeat(np.diff(table.indptr)) * count + table.indices
    shape = (states, (visible.max() + 1) * count)
    return sparse.csr_array((table.data, columns, table.indptr), shape)


def coin_guess() -> TabularModel:
    """Return a tiny model, on which a solver loads its kernels. Its cheap bounds do not meet."""
    blurred = [np.array([[0.8, 0.2], [0.2, 0.8]])] * 2
    return TabularModel(transition=blurred, observation=blurred, reward=np.eye(2), discount=0.5)
