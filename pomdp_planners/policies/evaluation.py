"""Evaluation of a policy of any kind, by simulating its model."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.sampled import SampledTables
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Mask, Seed
from pomdp_planners.numerics.parallel import InlineExecutor, run_jobs
from pomdp_planners.policies.continuous import ContinuousActionPolicy
from pomdp_planners.policies.feedback.episodes import simulate_feedback
from pomdp_planners.policies.kinds import Model, Policy, check_pair
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.policies.mixture_simulation import simulate_mixtures
from pomdp_planners.policies.particle.episodes import play_out
from pomdp_planners.policies.particle.runs import ParticlePolicy
from pomdp_planners.policies.simulation import simulate

# On a model with no horizon, an episode ends when the discount has shrunk a reward to this part.
EVALUATED_TAIL = 1e-4
PARTICLES = 100_000  # of all the episodes that run side by side
BLOCK = 2000  # episodes in one job

Counter = Callable[[int], None]


@dataclass(frozen=True)
class Evaluation:
    """The mean discounted reward, give or take `ci95`, and the share of runs that met `stop`.

    For a generative model that share is of the runs that ended with a reward above 0.
    """

    mean: float
    ci95: float
    success_rate: float | None
    episodes: int
    horizon: int


class _Sums(NamedTuple):
    discounted: Floats
    success: Mask | None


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
    """Run from the start for `horizon` steps, or until one of the states that `stop` names.

    A step counts its expected reward in the true state. `progress` is told the episodes done. The
    result does not depend on `executor`.
    """
    if episodes < 2 or (horizon is not None and horizon < 1):
        raise InputError("an evaluation needs at least 2 episodes, of at least 1 step")
    check_pair(model, policy)
    if isinstance(model, DifferentiableModel) and horizon not in (None, model.horizon):
        raise InputError(f"a plan has its model's horizon, {model.horizon}")
    if isinstance(policy, ContinuousActionPolicy):
        model, policy = policy.on_its_actions(model)
    assert not isinstance(model, ContinuousActionModel)
    goal, horizon = None if stop is None else _marked(model, stop), horizon or _horizon(model)
    rng, firsts = np.random.default_rng(seed), range(0, episodes, BLOCK)
    generators, tell = [rng, *rng.spawn(len(firsts) - 1)], progress or (lambda _: None)
    jobs = (
        (min(BLOCK, episodes - first), own, None if executor else partial(_after, tell, first))
        for first, own in zip(firsts, generators, strict=True)
    )
    blocks: dict[int, _Sums] = {}
    job = partial(_simulate, model, policy, horizon, goal)
    for number, block in run_jobs(executor or InlineExecutor(), job, jobs):
        blocks[number] = block
        if executor:
            tell(sum(len(done.discounted) for done in blocks.values()))
    sums = np.concatenate([blocks[number].discounted for number in sorted(blocks)])
    wins = [block.success.sum() for block in blocks.values() if block.success is not None]
    error, rate = float(sums.std(ddof=1)) / math.sqrt(episodes), float(sum(wins)) / episodes
    return Evaluation(float(sums.mean()), 1.96 * error, rate if wins else None, episodes, horizon)


def _after(tell: Counter, before: int, done: int) -> None:
    tell(before + done)


def _simulate(
    model: Any,
    policy: Any,
    horizon: int,
    goal: Mask | None,
    episodes: int,
    rng: np.random.Generator,
    progress: Counter | None,
) -> _Sums:
    if isinstance(policy, MixturePolicy):
        rest = episodes, horizon, int(rng.integers(2**62)), progress
        return _Sums(simulate_mixtures(model, policy._choices, *rest)[0], None)
    if isinstance(model, DifferentiableModel):
        each = max(1, PARTICLES // (policy.particles or 1))
        sizes = [min(each, episodes - first) for first in range(0, episodes, each)]
        return _Sums(
            np.concatenate([simulate_feedback(model, policy, n, rng).rewards for n in sizes]), None
        )
    if isinstance(model, GenerativeModel):
        ends = play_out(model, policy, episodes, rng, horizon, progress)
        return _Sums(ends.discounted, ends.success if ends.done.any() or model.forfeit else None)
    stop = model.finished if goal is None else goal
    if isinstance(policy, ParticlePolicy):
        sampled = SampledTables(model, stop=stop, horizon=horizon)
        ends = play_out(sampled, policy, episodes, rng, horizon, progress)
        discounted, lasts = ends.discounted, ends.states[:, 0].astype(int)
    else:
        limits: dict[str, Any] = {"episodes": episodes, "horizon": horizon, "stop": stop}
        runs = simulate(model, policy, rng=rng, progress=progress, **limits)
        discounted, lasts = runs.discounted, runs.final_state
    return _Sums(discounted, None if goal is None else goal[lasts])


def _marked(model: Model, names: Iterable[Hashable]) -> Mask:
    if not isinstance(model, TabularModel):
        raise InputError("stop names states, and this model's are real numbers")
    goal = np.zeros(model.states, bool)
    goal[[model.state_names.index(name) for name in names]] = True
    return goal


def _horizon(model: TabularModel | MixtureModel | GenerativeModel | DifferentiableModel) -> int:
    if own := getattr(model, "horizon", None):
        return own
    if model.discount == 1:
        raise InputError("the model has a discount of 1, or none, so episodes need a --horizon")
    return math.ceil(math.log(EVALUATED_TAIL) / math.log(max(model.discount, EVALUATED_TAIL)))
