"""This module converts a problem of pomdp-py (Zheng and Tellex 2020), without importing that.

pomdp-py's planners draw from a model's `sample`, so that defines the model here too. Its
`probability` gives the exact numbers wherever the two agree.
"""

from __future__ import annotations

import logging
import math
import random
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.calls import call_text, called, stable_text
from pomdp_planners.models.functions import model_from_functions
from pomdp_planners.models.generative import GenerativeModel, Step
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints

logger = logging.getLogger(__name__)

NEGLIGIBLE = 1e-8  # pomdp-py's models often write 1e-9 for what cannot happen
FEWEST_DRAWS, MOST_DRAWS = 3, 20_000  # from one distribution
EVIDENCE = 20  # draws that should have fallen on outcomes not yet seen, if `probability` is right
SURE_DRAWS = 300  # that must all be the same, if there is no `probability`
NEARLY_SURE = 0.99  # some models say 1 - epsilon of the only outcome
ESTIMATE_DRAWS = 1000
LISTED = 300  # states or observations up to which each one's probability is asked for

Distribution = dict[Any, float]


class _NoTablesError(InputError):
    """This is raised for a problem that can be simulated, but has no exact tables."""


def model_from_pomdp_py(
    problem: Any,
    *,
    discount: float,
    terminal: Callable[[Any], bool] | None = None,
    tabular: bool | None = None,
    max_states: int = 20_000,
) -> TabularModel | GenerativeModel:
    """Return the model of a `pomdp_py.POMDP` or `Agent`, in terms of its own objects.

    The model is tabular if the states that the agent's belief can lead to are few and their
    probabilities are known. The actions that `get_all_actions` leaves out in a state are then
    forbidden. Otherwise it is a simulator, with a warning that says why.

    Args:
        problem: only its agent's models and current belief are read, never the true state.
        discount: which pomdp-py gives to a planner, not to a problem.
        terminal: a function that is true of the states in which a run ends.
        tabular: false insists on a simulator. True insists on tables, and estimates from draws
            what `probability` does not give.
        max_states: the most states of a tabular model.

    Raises:
        InputError: naming the method at fault.
    """
    agent = getattr(problem, "agent", problem)
    if not all(hasattr(agent, name) for name in ("belief", "policy_model", "transition_model")):
        raise InputError(f"a {type(problem).__name__} is neither a POMDP of pomdp-py nor an Agent")
    source = _Problem(agent, terminal)
    with _seeded(np.random.default_rng(0)):
        if tabular is not False:
            try:
                return _Tabulation(source, max_states, bool(tabular)).model(discount)
            except _NoTablesError as reason:
                if tabular:
                    raise
                logger.warning(f"the problem becomes a simulator, as {reason}")
        return _Simulator(
            start=source.first_state,
            step=source.step,
            actions=source.every_action(),
            discount=discount,
            name=type(problem).__name__,
            batched=False,
        )


class _Problem:
    """This calls an agent's models."""

    def __init__(self, agent: Any, terminal: Callable[[Any], bool] | None) -> None:
        self.belief, self._policy, self._terminal = agent.belief, agent.policy_model, terminal
        self.moves, self.sensor = agent.transition_model, agent.observation_model
        self.rewards, self.blackbox = agent.reward_model, agent.generative_model

    def ends(self, state: Any) -> bool:
        """Return whether the state is terminal."""
        return bool(self._terminal and called("terminal", self._terminal, state))

    def actions(self, state: Any) -> list[Hashable]:
        """Return the actions that the state allows, in an order that does not vary."""
        return sorted(self._actions(state), key=stable_text)

    def _actions(self, state: Any) -> list[Hashable]:
        listing = self._policy.get_all_actions
        try:
            return list(listing(state=state, history=()))
        except TypeError:  # it takes no history, or no state
            try:
                return list(listing(state=state))
            except TypeError:
                return list(called("get_all_actions", listing))
        except NotImplementedError as error:
            raise InputError("the policy model must list the actions in get_all_actions") from error

    def every_action(self) -> list[Hashable]:
        """Return the actions of the states on some random walks, and those of no state."""
        found = dict.fromkeys(_listed(self._policy, "get_all_actions") or ())
        for _ in range(0 if found else 10):
            state = self.first_state()
            for _ in range(30):
                found |= dict.fromkeys(own := self.actions(state))
                if not own or (result := self.step(state, random.choice(own), None))[-1]:
                    break
                state = result[0]
        return sorted(found, key=stable_text)

    def first_state(self) -> Any:
        """Draw a state from the agent's belief."""
        return called("belief.random", self.belief.random)

    def step(self, state: Any, action: Any, rng: object) -> tuple[Any, Any, float, bool]:
        """Return the next state, the observation, the reward and whether the run has ended."""
        if self.blackbox is not None:
            after, seen, reward = self.blackbox.sample(state, action)[:3]
        else:
            after = self.moves.sample(state, action)
            seen = self.sensor.sample(after, action)
            reward = self.rewards.sample(state, action, after)
        return after, seen, reward, self.ends(after)


class _Tabulation:
    """This finds every state that the belief can lead to, with its distributions."""

    def __init__(self, problem: _Problem, max_states: int, may_estimate: bool) -> None:
        if problem.blackbox is not None:
            raise _NoTablesError("it has a black box in place of separate models")
        self._problem, self._start = problem, _distribution_of(problem.belief)
        self._moves: dict[tuple[Any, Any], Distribution] = {}
        self._sensor: dict[tuple[Any, Any], Distribution] = {}
        self._allowed: dict[Any, list[Hashable]] = {}
        states = _listed(problem.moves, "get_all_states")
        observations = _listed(problem.sensor, "get_all_observations")
        moves = _Distributions("transition_model", problem.moves, states, may_estimate)
        sensor = _Distributions("observation_model", problem.sensor, observations, may_estimate)
        self._listed, self._may_estimate = sensor.listed, may_estimate
        waiting = dict.fromkeys([*self._start, *moves.listed])
        while waiting:
            if len(self._allowed) + len(waiting) > max_states:
                raise _NoTablesError(f"it has more than max_states, {max_states:,}")
            state = waiting.popitem()[0]
            self._allowed[state] = [] if problem.ends(state) else problem.actions(state)
            for action in self._allowed[state]:
                row = self._moves[state, action] = moves(state, action)
                waiting |= {after: None for after in row if after not in self._allowed}
                for given in ((after, action) for after in row):
                    if given not in self._sensor:
                        self._sensor[given] = sensor(*given)

    def model(self, discount: float) -> TabularModel:
        """Return the model of the tables."""
        seen = [*self._listed, *(each for row in self._sensor.values() for each in row)]
        observations = sorted(dict.fromkeys(seen), key=stable_text)
        rewards = {pair: self._reward(*pair) for pair in self._moves}
        return model_from_functions(
            states=sorted(self._allowed, key=stable_text),
            actions=sorted(dict.fromkeys(action for _, action in self._moves), key=stable_text),
            observations=observations,
            transition=lambda state, action: self._moves[state, action],
            observation=lambda action, after: self._sensor.get(
                (after, action), {observations[0]: 1}
            ),
            reward=lambda state, action: rewards[state, action],
            discount=discount,
            start=self._start,
            allowed=self._allowed.__getitem__,
        )

    def _reward(self, state: Any, action: Any) -> float:
        total = 0.0
        for after, chance in self._moves[state, action].items():
            draw = partial(called, "reward_model.sample", self._problem.rewards.sample)
            rewards = {draw(state, action, after) for _ in range(FEWEST_DRAWS)}
            if len(rewards) > 1 and self._may_estimate:
                rewards = {np.mean([draw(state, action, after) for _ in range(ESTIMATE_DRAWS)])}
            if len(rewards) > 1:
                raise _NoTablesError(f"{call_text('the reward', (state, action, after))} is random")
            total += chance * rewards.pop()
        return total


class _Distributions:
    """This finds the distributions of one of an agent's models, whose outcomes may be `listed`."""

    def __init__(self, name: str, model: Any, listed: list[Any] | None, may_estimate: bool) -> None:
        self._name, self._model, self.listed = name, model, listed or []
        self._may_estimate, self._has_warned = may_estimate, False
        self._nearly_sure: set[float] = set()  # what `probability` was found to say for certainty

    def __call__(self, *given: Any) -> Distribution:
        if 0 < len(self.listed) <= LISTED:
            row = {each: p for each in self.listed if (p := self._chance(each, given)) > NEGLIGIBLE}
            if _is_whole(sum(row.values())):
                return _normalised(row)
        row, total, counts = {}, 0.0, Counter[Any]()
        for draws in range(1, MOST_DRAWS + 1):
            counts[outcome := self._draw(given)] += 1
            if outcome not in row:
                row[outcome] = self._chance(outcome, given)
                total += row[outcome]
            if draws >= FEWEST_DRAWS and _is_whole(total):
                return _normalised(row)
            if draws > EVIDENCE and self._is_refuted(total, draws, len(row)):
                break
        if len(row) == 1:
            self._nearly_sure |= {total} if total > NEARLY_SURE else set()
            return dict.fromkeys(row, 1.0)
        call = call_text(f"{self._name}.sample", given)
        fault = f"the probabilities of what {call} gives sum to {total:.6g}"
        if math.isnan(total):
            fault = f"{call} is random, and {self._name} has no probability"
        if not self._may_estimate:
            raise _NoTablesError(f"{fault}; with tabular=True they are estimated")
        if not self._has_warned:
            logger.warning(f"{fault}, so such rows are estimated from {ESTIMATE_DRAWS} draws")
            self._has_warned = True
        counts.update(self._draw(given) for _ in range(ESTIMATE_DRAWS - draws))
        return _normalised(dict(counts))

    def _is_refuted(self, total: float, draws: int, outcomes: int) -> bool:
        """Return whether more draws will not bring the outcomes' probabilities to 1."""
        if math.isnan(total):
            return outcomes > 1 or draws >= SURE_DRAWS
        if outcomes == 1 and total in self._nearly_sure:
            return True
        return total > 1 or draws * (1 - total) > EVIDENCE

    def _draw(self, given: tuple[Any, ...]) -> Any:
        return called(f"{self._name}.sample", self._model.sample, *given)

    def _chance(self, outcome: Any, given: tuple[Any, ...]) -> float:
        """Return the model's `probability`, or NaN if it has none."""
        try:
            return float(
                called(f"{self._name}.probability", self._model.probability, outcome, *given)
            )
        except InputError as error:
            if isinstance(error.__cause__, NotImplementedError):
                return math.nan
            raise


def _is_whole(total: float) -> bool:
    return abs(total - 1) <= 1e-6


def _normalised(weights: Distribution) -> Distribution:
    total = sum(weights.values())
    return {outcome: weight / total for outcome, weight in weights.items() if weight > 0}


def _listed(model: Any, method: str) -> list[Any] | None:
    """Return all that a model's method lists, or None if it cannot do so without arguments."""
    try:
        return list(getattr(model, method)())
    except (NotImplementedError, AttributeError, TypeError):
        return None


def _distribution_of(belief: Any) -> Distribution:
    """Return the probabilities of a histogram, or of particles with or without weights."""
    if hasattr(belief, "particles"):
        weights: Counter[Any] = Counter()
        for particle in belief.particles:
            state, weight = particle if type(particle) is tuple else (particle, 1)
            weights[state] += weight
        return _normalised(dict(weights))
    if hasattr(belief, "get_histogram"):
        return _normalised(belief.get_histogram())
    raise _NoTablesError(f"its belief is a {type(belief).__name__}, which lists no states")


class _Simulator(GenerativeModel):
    """This simulator seeds the global generators, from which pomdp-py's models draw."""

    def first_states(self, count: int, rng: np.random.Generator) -> Floats:
        with _seeded(rng):
            return super().first_states(count, rng)

    def primitive_step(self, states: Floats, actions: Ints, rng: np.random.Generator) -> Step:
        with _seeded(rng):
            return super().primitive_step(states, actions, rng)


@contextmanager
def _seeded(rng: np.random.Generator) -> Iterator[None]:
    """Seed Python's and NumPy's global generators, and put them back afterwards."""
    seed, python = int(rng.integers(2**32)), random.getstate()
    numpy = np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
