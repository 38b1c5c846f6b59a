"""This module simulates any `Policy` through its `Run`, one step at a time.

Episodes run one after another, so a policy's `start` may reset the policy and return it.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial, singledispatch
from typing import Any

import numpy as np

from pomdp_planners.beliefs.discrete import draw
from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import as_finite
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.base import Batch, Policy, Returns, Run
from pomdp_planners.policies.feedback_filters import drawn, observed, stepped
from pomdp_planners.policies.mixture import TrueStates

Ending = tuple[float, bool | None]  # the discounted reward, and the success if that is defined
Start = Callable[..., Run]  # takes the first belief, if that is not the model's start


def stepped_returns(model: object, policy: Policy, batch: Batch) -> Returns:
    """Simulate episodes for `evaluate`, each with a new run of the policy and a seed of its own."""
    endings = []
    for seed in batch.rng.integers(2**31, size=batch.episodes).tolist():
        endings.append(_play(model, partial(_start, policy, model, seed), batch))
        batch.progress(len(endings))
    rewards, successes = zip(*endings, strict=True)
    defined = any(success is not None for success in successes)
    return Returns(np.array(rewards), np.array(successes, bool) if defined else None)


def _start(policy: Policy, model: object, seed: int, *belief: Floats) -> Run:
    name = f"{type(policy).__name__}.start"
    try:
        inspect.signature(policy.start).bind(model, *belief, seed=seed)
    except TypeError as error:
        raise InputError(f"{name} must take (model, belief=None, *, seed=0): {error}") from error
    run = policy.start(model, *belief, seed=seed)
    if not all(callable(getattr(run, method, None)) for method in ("action", "observe")):
        raise InputError(f"{name} must return a run, with action and observe, not {run!r:.60}")
    return run


def _choose(run: Run, check: Callable[[Any], Any]) -> tuple[Any, Any]:
    """Return the run's action as it gave it, and as `check` converts it for the model."""
    action = run.action()
    try:
        return action, check(action)
    except (TypeError, ValueError) as error:
        raise InputError(f"the policy chose {action!r:.60}, which is no action: {error}") from error


def _within_limits(model: ContinuousActionModel | DifferentiableModel, action: Any) -> Floats:
    point = as_finite(np.atleast_1d(action), "it", model.low.shape)
    if (point < model.low).any() or (point > model.high).any():
        raise InputError(f"it must lie between {model.low} and {model.high}")
    return point


@singledispatch
def _play(model: object, start: Start, batch: Batch) -> Ending:
    """Run one episode. Each kind of model has its own way to move and observe the true state."""
    raise NotImplementedError


@_play.register
def _tabular(model: TabularModel, start: Start, batch: Batch) -> Ending:
    stop, rng = batch.stop, batch.rng
    state, tables, total = rng.choice(model.states, p=model.start), model.tables, 0.0
    if model.visible is None or model.openings.shape[0] == 1:
        run = start()
    else:  # the agent is told the visible part of its first state
        belief = model.start * (model.visible == model.visible[state])
        run = start(belief / belief.sum())
    for time in range(batch.horizon):
        if (model.finished if stop is None else stop)[state]:
            break
        action, number = _choose(run, model.action_names.index)
        total += model.discount**time * model.reward[state, number]
        state = draw(tables.transition, number * model.states + state, rng.random())
        seen = draw(tables.observation, tables.sensor[number] * model.states + state, rng.random())
        run.observe(action, model.observation_names[seen])
    return total, None if stop is None else stop[state]


@_play.register
def _continuous(model: ContinuousActionModel, start: Start, batch: Batch) -> Ending:
    stop, rng = batch.stop, batch.rng
    state, run, total = rng.choice(model.states, p=model.start), start(), 0.0

    def draw_from(table: Any) -> int:
        row = (np.arange(model.states) == state) @ table  # the table may be sparse
        return int(rng.choice(len(row), p=row / row.sum()))

    for time in range(batch.horizon):
        if stop is not None and stop[state]:
            break
        action, point = _choose(run, partial(_within_limits, model))
        transition, sensor, reward = model.checked_tables(point)
        total += model.discount**time * reward[state]
        state = draw_from(transition)
        run.observe(action, draw_from(sensor))
    return total, None if stop is None else stop[state]


@_play.register
def _mixture(model: MixtureModel, start: Start, batch: Batch) -> Ending:
    truth, run, total = TrueStates(model, 1, batch.rng), start(), 0.0
    for time in range(batch.horizon):
        action, number = _choose(run, model.action_names.index)
        rewards, seen = truth.step(np.array([number]))
        total += model.discount**time * rewards[0]
        run.observe(action, model.observation_names[seen[0]])
    return total, None


@_play.register
def _generative(model: GenerativeModel, start: Start, batch: Batch) -> Ending:
    states, run, total, time = model.first_states(1, batch.rng), start(), 0.0, 0.0
    while time < batch.horizon:
        action, number = _choose(run, model.action_names.index)
        step = model.simulate(states, np.array([number]), batch.rng)
        total += model.discount**time * step.rewards[0]
        if step.done[0]:
            return total, step.rewards[0] > 0
        states, time = step.states, time + step.durations[0]
        run.observe(action, model._observed(step.observations[0]))
    return total + model.discount**time * model.forfeit, False if model.forfeit else None


@_play.register
def _differentiable(model: DifferentiableModel, start: Start, batch: Batch) -> Ending:
    rng, run, total = batch.rng, start(), 0.0
    states = drawn(model, model.start_mean, model.start_covariance, 1, rng)
    for time in range(batch.horizon):
        action, point = _choose(run, partial(_within_limits, model))
        total += model.call("reward", (), states, point[None], np.array([time]))[0]
        states = stepped(model, states, point[None], rng)
        run.observe(action, observed(model, states, point[None], rng)[0])
    return total + model.call("final_reward", (), states)[0], None
