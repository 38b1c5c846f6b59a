"""This module evaluates a policy of any kind, by simulating its model."""

from __future__ import annotations

import logging
import math
from collections.abc import Hashable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Mask, Seed
from pomdp_planners.numerics.memory import refusing_without_memory
from pomdp_planners.numerics.parallel import InlineExecutor, run_jobs
from pomdp_planners.policies.base import (
    Batch,
    BuiltInPolicy,
    Counter,
    EpisodeRunner,
    Policy,
    Returns,
    unreported,
)
from pomdp_planners.policies.kinds import Model, check_pair
from pomdp_planners.policies.stepping import stepped_returns

logger = logging.getLogger(__name__)

# On a model with no horizon, an episode ends when the discount has shrunk a reward to this part.
EVALUATED_TAIL = 1e-4
LONGEST_RUN = 100  # with no discount either, it ends after so many times a good run's length
BLOCK = 2000  # episodes in one job


@dataclass(frozen=True)
class Evaluation:
    """An `Evaluation` gives the mean discounted reward, and the half-width of its 95% interval.

    `success_rate` is the share of episodes that reached a `stop` state. For a generative model it
    is the share that ended with a reward above 0.
    """

    mean: float
    ci95: float
    success_rate: float | None
    episodes: int
    horizon: int


@refusing_without_memory("evaluating this policy")
def evaluate(
    model: Model,
    policy: Policy,
    *,
    episodes: int = 1000,
    horizon: int | None = None,
    stop: Iterable[Hashable] | None = None,
    seed: Seed = 0,
    progress: Counter | None = None,
    executor: Executor | None = None,
) -> Evaluation:
    """Estimate a policy's value by simulating episodes from the model's start.

    The policy may be any object with `start`; see `Policy`. An episode lasts `horizon` steps, or
    until one of the states that `stop` names. A step counts its expected reward in the true state.
    `progress` is told how many episodes are done. The result does not depend on `executor`.
    """
    if episodes < 2 or (horizon is not None and horizon < 1):
        raise InputError("an evaluation needs at least 2 episodes, of at least 1 step")
    check_pair(model, policy)
    horizon = _horizon(model, horizon)
    runner, ends = _episode_runner(model, policy), None if stop is None else _marked(model, stop)
    rng, firsts = np.random.default_rng(seed), range(0, episodes, BLOCK)
    tell, jobs = progress or unreported, []
    for first, own in zip(firsts, [rng, *rng.spawn(len(firsts) - 1)], strict=True):
        counter: Counter = unreported if executor else partial(_after, tell, first)
        jobs.append((Batch(min(BLOCK, episodes - first), horizon, ends, own, counter),))
    blocks: dict[int, Returns] = {}
    for number, block in run_jobs(executor or InlineExecutor(), runner, jobs):
        blocks[number] = block
        if executor:
            tell(sum(len(done.discounted) for done in blocks.values()))
    result = _summarise([blocks[number] for number in sorted(blocks)], horizon)
    if caution := model._caution(result.mean):
        logger.warning(caution)
    return result


def running_estimates(
    model: Model, policy: Policy, horizon: int | None, stop: Iterable[Hashable] | None, seed: Seed
) -> Iterator[Evaluation | None]:
    """Simulate a slow policy without end, and yield the result after each episode, or None."""
    check_pair(model, policy)
    ends, blocks = None if stop is None else _marked(model, stop), []
    batch = Batch(1, _horizon(model, horizon), ends, np.random.default_rng(seed), unreported)
    while True:
        # With a generator each, an episode's start does not depend on how long the others took.
        blocks.append(stepped_returns(model, policy, batch._replace(rng=batch.rng.spawn(1)[0])))
        yield _summarise(blocks, batch.horizon) if len(blocks) > 1 else None


def _summarise(blocks: list[Returns], horizon: int) -> Evaluation:
    sums = np.concatenate([block.discounted for block in blocks])
    wins = [block.success.sum() for block in blocks if block.success is not None]
    episodes = len(sums)
    error, rate = float(sums.std(ddof=1)) / math.sqrt(episodes), float(sum(wins)) / episodes
    return Evaluation(float(sums.mean()), 1.96 * error, rate if wins else None, episodes, horizon)


def _after(tell: Counter, before: int, done: int) -> None:
    tell(before + done)


def _episode_runner(model: Model, policy: Policy) -> EpisodeRunner:
    """Choose a built-in policy's fast simulation, unless a subclass has changed how it acts."""
    others = (c for c in type(policy).__mro__ if not c.__module__.startswith("pomdp_planners."))
    changed = any("start" in vars(c) or "action" in vars(c) for c in others)
    if isinstance(policy, BuiltInPolicy) and not changed:
        return policy._episode_runner(model)
    return partial(stepped_returns, model, policy)


def _marked(model: Any, names: Iterable[Hashable]) -> Mask:
    if not model._discrete_states:
        raise InputError("stop names states, and this model's are real numbers")
    goal = np.zeros(model.states, bool)
    goal[[model.state_names.index(name) for name in names]] = True
    return goal


def _horizon(model: Model, given: int | None) -> int:
    own = getattr(model, "horizon", None)
    if model._fixed_horizon and given not in (None, own):
        raise InputError(f"a plan has its model's horizon, {own}")
    if known := given or own:
        return known
    if model.discount == 1:
        if getattr(model, "steps", math.inf) == math.inf:
            raise InputError("the model has a discount of 1, or none, so episodes need a --horizon")
        return math.ceil(LONGEST_RUN * model.steps)  # type: ignore[union-attr]
    return math.ceil(math.log(EVALUATED_TAIL) / math.log(max(model.discount, EVALUATED_TAIL)))
