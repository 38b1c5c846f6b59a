"""This module makes a model of a Gymnasium environment, without importing Gymnasium."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.calls import called
from pomdp_planners.models.derived import with_horizon
from pomdp_planners.models.functions import model_from_functions
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.tabular import TabularModel

# `gymnasium.make` adds these wrappers, which change nothing but count or check the steps.
BOOKKEEPERS = ("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics")
TRIAL_STEPS = 500  # of random actions, which show what changes
SCALARS = (type(None), bool, int, float, str, np.generic)

Place = tuple[int, str]  # a layer, counted from the outermost wrapper, and one of its attributes


def model_from_gymnasium(
    env: Any,
    *,
    discount: float,
    horizon: int | None = None,
    actions: Iterable[Hashable] | None = None,
    state: Sequence[str] = (),
) -> TabularModel | GenerativeModel:
    """Return the model of an environment, whose policies take its actions and observations.

    It is tabular if the environment lists its moves in `P`, as the toy text ones do. Otherwise it
    simulates a copy, whose state is the attributes that change in it and in its wrappers.

    Args:
        env: the environment, which is left as it is.
        discount: between 0 and 1.
        horizon: the most steps of an episode. A simulator's default is the environment's limit.
        actions: those to choose among, needed unless the action space is `Discrete`. Tuples are
            passed on as arrays.
        state: attributes that are a part of the state, though random actions seldom change them.

    Raises:
        InputError: also if the state is out of reach, as a physics engine's is.
    """
    if not all(hasattr(env, name) for name in ("reset", "step", "action_space", "unwrapped")):
        raise InputError(f"a {type(env).__name__} is not a Gymnasium environment")
    space = env.action_space
    if actions is None and type(space).__name__ != "Discrete":
        raise InputError(f"the action space is {space}, so list some of its actions as `actions`")
    names = list(range(space.start, space.start + space.n) if actions is None else actions)
    simulator = _Simulator(called("deepcopy", deepcopy, env))
    moves = list(simulator.explore(names, state))
    if simulator.is_listed(moves):
        tabular = _tabulated(env.unwrapped, names, discount)
        return tabular if horizon is None else with_horizon(tabular, horizon)
    simulator.check_repeatable(names)
    return GenerativeModel(
        start=simulator.start,
        step=simulator.step,
        actions=names,
        discount=discount,
        horizon=horizon or getattr(env.spec, "max_episode_steps", None),
        name=getattr(env.spec, "id", type(env.unwrapped).__name__),
        batched=False,
    )


def _tabulated(env: Any, actions: list[Hashable], discount: float) -> TabularModel:
    """Tabulate `P`. A move that ends an episode in the state s leads to a state `("end", s)`."""

    def outcomes(state: int, action: Hashable) -> Iterator[tuple[float, Hashable, float]]:
        for chance, after, reward, ends in env.P[state][action]:
            yield chance, ("end", int(after)) if ends else int(after), reward

    def transition(state: int, action: Hashable) -> dict[Hashable, float]:
        chances: dict[Hashable, float] = {}
        for chance, after, _ in outcomes(state, action):
            chances[after] = chances.get(after, 0) + chance
        return chances

    def seen(state: Any) -> int:
        return state[1] if isinstance(state, tuple) else state

    reached = dict.fromkeys(after for s in env.P for a in actions for after in transition(s, a))
    ends = [state for state in reached if isinstance(state, tuple)]
    return model_from_functions(
        states=[*env.P, *ends],
        actions=actions,
        observations=env.P,
        transition=transition,
        observation=lambda action, after: {seen(after): 1},
        reward=lambda state, action: sum(p * gain for p, _, gain in outcomes(state, action)),
        discount=discount,
        start=dict(enumerate(env.initial_state_distrib)),
        visible=seen,
        terminal=ends,
    )


class _Simulator:
    """This runs an environment from any state, by setting the attributes that make up its state."""

    def __init__(self, env: Any) -> None:
        self._env, self._layers = env, [env]
        while self._layers[-1] is not env.unwrapped:
            self._layers.append(self._layers[-1].env)
        for layer in self._layers:
            if hasattr(layer, "_max_episode_steps"):  # it would count all simulations' steps
                layer._max_episode_steps = float("inf")
        env.unwrapped.render_mode = None
        self._layers = [each for each in self._layers if type(each).__name__ not in BOOKKEEPERS]
        self._changing: list[Place] = []
        self._constant: dict[Place, Any] = {}

    def explore(self, actions: list[Hashable], named: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        """Find the attributes that change. Yield each step's observation, action and results."""
        rng = np.random.default_rng(0)
        seen = called("env.reset", lambda: self._env.reset(seed=0))[0]
        first = deepcopy(self._data())
        if unknown := set(named) - {name for _, name in first}:
            raise InputError(f"the environment has no attribute {unknown.pop()!r} of plain data")
        changing = {place for place in first if place[1] in named}
        for _ in range(TRIAL_STEPS):
            action = actions[rng.integers(len(actions))]
            after, reward, ended, truncated, _ = called("env.step", self._move, action)
            yield seen, action, after, reward, ended
            changing |= self._changed(first)
            seen = self._env.reset()[0] if ended or truncated else after
        self._changing = sorted(changing | self._changed(first))
        fixed = {place: first[place] for place in first if place not in self._changing}
        self._constant = {place: own for place, own in fixed.items() if isinstance(own, SCALARS)}

    def is_listed(self, moves: list[tuple[Any, ...]]) -> bool:
        """Return whether `P` has all these moves, with no wrapper to change what they mean."""
        env = self._env.unwrapped
        if len(self._layers) > 1 or not (
            hasattr(env, "P") and hasattr(env, "initial_state_distrib")
        ):
            return False
        return all(
            any(tuple(listed[1:]) == tuple(outcome) for listed in env.P[state][action])
            for state, action, *outcome in moves
        )

    def check_repeatable(self, actions: list[Hashable]) -> None:
        """Refuse an environment in which the same state, actions and seed give other results."""
        first, runs = self.start(np.random.default_rng(0)), []
        for _ in range(2):
            rng, state, run = np.random.default_rng(0), first, []
            for time in range(10):
                state, *results = self.step(deepcopy(state), actions[time % len(actions)], rng)
                run.append(deepcopy(results))
                if results[-1]:
                    break
            runs.append(run)
        if not _same(*runs):
            raise InputError(
                "the environment does not repeat its steps when its attributes are restored: its "
                "state is kept elsewhere, or it draws from another generator than its np_random. "
                "Write a GenerativeModel whose step sets the state"
            )

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """Return the state after a reset."""
        self._env.unwrapped.np_random = rng
        self._env.reset()
        return self._state()

    def step(self, state: dict[str, Any], action: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        """Return the next state, the observation, the reward and whether the episode is done."""
        for layer, name in self._changing:
            setattr(self._layers[layer], name, state[self._key(layer, name)])
        self._env.unwrapped.np_random = rng
        seen, reward, terminated, truncated, _ = self._move(action)
        for (layer, name), value in self._constant.items():
            if (now := getattr(self._layers[layer], name)) is not value and not _same(now, value):
                raise InputError(f"the environment's {name!r} changes too, so name it in `state`")
        return self._state(), _copied(seen), reward, bool(terminated or truncated)

    def _move(self, action: Any) -> Any:
        is_array = isinstance(action, tuple) and self._env.action_space.dtype is not None
        return self._env.step(
            np.array(action, self._env.action_space.dtype) if is_array else action
        )

    def _key(self, layer: int, name: str) -> str:
        return name if layer == len(self._layers) - 1 else f"{name} of wrapper {layer}"

    def _state(self) -> dict[str, Any]:
        return {
            self._key(layer, name): _copied(getattr(self._layers[layer], name, None))
            for layer, name in self._changing
        }

    def _data(self) -> dict[Place, Any]:
        """Return the attributes that hold plain data, but for the table of moves and the seed."""
        return {
            (number, name): value
            for number, layer in enumerate(self._layers)
            for name, value in vars(layer).items()
            if name not in ("P", "_np_random_seed", "_saved_kwargs") and _is_data(value)
        }

    def _changed(self, first: dict[Place, Any]) -> set[Place]:
        now = self._data()
        return {place for place in now if place not in first or not _same(now[place], first[place])}


def _is_data(value: Any) -> bool:
    return isinstance(value, (*SCALARS, np.ndarray, Sequence, dict, set, frozenset))


def _copied(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    return value if isinstance(value, SCALARS) else deepcopy(value)


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    if isinstance(one, Sequence) and isinstance(other, Sequence) and not isinstance(one, str):
        return len(one) == len(other) and all(map(_same, one, other))
    return bool(one == other or (one != one and other != other))  # NaN is the same as NaN
