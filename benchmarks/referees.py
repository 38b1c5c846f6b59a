"""Episodes from given true states, and their rewards with most of the luck taken out.

A referee follows the exact belief, and knows a value function V. It counts each action's expected
reward, and takes away how much more V is after the observation than was to be expected before it.
That term has a mean of zero whatever the policy and V are, so the estimate has no bias. It needs
only the actions and observations, so it serves for another program's episodes too.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from pomdp_planners import GenerativeModel, Perseus, TabularModel
from pomdp_planners.beliefs.discrete import draw
from pomdp_planners.domains.large_rocksample import BAD, FIRST_CHECK, GOOD, ROCKS
from pomdp_planners.domains.rocksample import HALF_EFFICIENCY, PRIZE

HORIZON = 90  # the C++ DESPOT's


class Episode(NamedTuple):
    state: Any  # the true first one
    history: list[tuple[Hashable, Any]]  # actions and observations; None is the end
    reward: float


class Referee(ABC):
    model: Any

    def play(self, policy: Any, state: Any, rng: np.random.Generator) -> Episode:
        run, first = policy.start(self.model, seed=int(rng.integers(2**31))), state
        history, total = [], 0.0
        for time in range(HORIZON):
            action = run.action()
            state, seen, reward = self.step(state, self.model.action_names.index(action), rng)
            history.append((action, seen))
            total += self.model.discount**time * reward
            if seen is None:
                break
            run.observe(action, seen)
        return Episode(first, history, total)

    def adjusted(self, episode: Episode) -> float:
        belief, total, discount = self.first_belief(), 0.0, self.model.discount
        for time, (action, seen) in enumerate(episode.history):
            reward, outcomes = self.outcomes(belief, self.model.action_names.index(action))
            luck = -sum(chance * self.value(after) for chance, after in outcomes.values())
            if seen is not None:
                belief = outcomes[seen][1]
                luck += self.value(belief)
            total += discount**time * (reward - discount * luck)
        return total

    @abstractmethod
    def first_state(self, rng: np.random.Generator) -> Any: ...

    @abstractmethod
    def first_belief(self) -> Any: ...

    @abstractmethod
    def step(self, state: Any, action: int, rng: np.random.Generator) -> tuple[Any, Any, float]: ...

    @abstractmethod
    def outcomes(self, belief: Any, action: int) -> tuple[float, dict[Any, tuple[float, Any]]]:
        """Return the expected reward, and by observation the chance and belief of going on."""

    @abstractmethod
    def value(self, belief: Any) -> float: ...


class TabularReferee(Referee):
    def __init__(self, model: TabularModel, seconds: float = 3.0) -> None:
        self.model, self._policy = (
            model,
            Perseus(tighten=False).solve(model, time_limit=seconds).policy,
        )

    def first_state(self, rng: np.random.Generator) -> Any:
        return rng.choice(self.model.states, p=self.model.start)

    def first_belief(self) -> Any:
        return self.model.start

    def step(self, state: Any, action: int, rng: np.random.Generator) -> tuple[Any, Any, float]:
        model, tables = self.model, self.model.tables
        after = draw(tables.transition, action * model.states + state, rng.random())
        seen = draw(tables.observation, tables.sensor[action] * model.states + after, rng.random())
        name = None if model.finished[after] else model.observation_names[seen]
        return after, name, model.reward[state, action]

    def outcomes(self, belief: Any, action: int) -> tuple[float, dict[Any, tuple[float, Any]]]:
        model, found = self.model, {}
        predicted = (belief @ model.transition[action]) * ~model.finished
        for seen in np.flatnonzero(predicted @ model.observation[action]):
            joint = predicted * model.likelihood(action, seen)
            found[model.observation_names[seen]] = joint.sum(), joint / joint.sum()
        return belief @ model.reward[:, action], found

    def value(self, belief: Any) -> float:
        return self._policy.value(belief)


class RockReferee(Referee):
    """The belief and V are those of the domain's heuristics."""

    def __init__(self, model: GenerativeModel, size: int) -> None:
        self.model, self._rocks = model, ROCKS[size]
        self._heuristics: Any = model._heuristics

    def first_state(self, rng: np.random.Generator) -> Any:
        return self.model.first_states(1, rng)[0]

    def first_belief(self) -> Any:
        return self._heuristics.summarise(None)

    def step(self, state: Any, action: int, rng: np.random.Generator) -> tuple[Any, Any, float]:
        step = self.model.simulate(np.array([state], float), np.array([action]), rng)
        seen = None if step.done[0] else int(step.observations[0, 0])
        return step.states[0], seen, step.rewards[0]

    def outcomes(self, belief: Any, action: int) -> tuple[float, dict[Any, tuple[float, Any]]]:
        place, rock, chances = tuple(belief[:2]), action - FIRST_CHECK, {GOOD: 1.0}
        _, seen, reward = self.step([*place, 0], action, np.random.default_rng(0))
        if seen is None:
            return reward, {}
        if rock == len(self._rocks):
            reward = PRIZE * (2 * belief[2 + self._rocks.index(place)] - 1)
        elif rock >= 0:
            right = (1 + 0.5 ** (np.hypot(*(belief[:2] - self._rocks[rock])) / HALF_EFFICIENCY)) / 2
            good = right * belief[2 + rock] + (1 - right) * (1 - belief[2 + rock])
            chances = {GOOD: good, BAD: 1 - good}
        found = {seen: (chance, belief.copy()) for seen, chance in chances.items()}
        for seen, (_, after) in found.items():
            self._heuristics.update(after, action, np.array([seen], float))
        return reward, found

    def value(self, belief: Any) -> float:
        return self._heuristics.bounds(belief)[0]
