"""This module is DDP's forward pass. Each step calls the model, so it tries many plans at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.numerics.arrays import Floats, Mask

PROBE = 1e-3  # of an action's scale


class Plan(NamedTuple):
    """A `Plan` is a trajectory of beliefs, of whose numbers actions were seen to change `varying`.

    The others, such as a landmark's mean, need no derivatives until the policy's gains are made.
    """

    beliefs: Floats  # (T + 1, B)
    actions: Floats  # (T, A)
    cost: float  # minus the reward
    varying: Mask  # (B,)


def action_scale(model: DifferentiableModel) -> Floats:
    """Return half the range (A,) of each number of an action, or 1 where it has no limit."""
    return np.where(np.isfinite(width := model.high - model.low), width / 2, 1.0)


def first_plan(space: BeliefSpace, actions: Floats) -> Plan:
    """Return the plan of some actions (T, A). Two small changes of them show what can vary."""
    probe = PROBE * action_scale(space.model) * np.random.default_rng(0).normal(size=actions.shape)
    return roll_out(space, np.array([actions, actions + probe, actions - probe]))[0]


def roll_out(
    space: BeliefSpace, actions: Floats, feedback: tuple[Plan, Floats] | None = None
) -> list[Plan]:
    """Return a plan for each sequence of actions (n, T, A).

    With `feedback`, they are k equal groups, each with its gains (k, T, A, varying) about a plan.
    """
    model, (count, steps, _), size = space.model, actions.shape, space.layout.size
    beliefs, taken = np.empty((steps + 1, count, size)), actions.swapaxes(0, 1).copy()
    beliefs[0], varying = space.first, np.zeros(size, bool)
    if feedback:
        (centres, _, _, varying), groups = feedback[0], len(feedback[1])
        gains = np.zeros((steps, groups, size, actions.shape[2]))
        gains[:, :, varying] = feedback[1].transpose(1, 0, 3, 2)
    for t in range(steps):
        if feedback:
            errors = (beliefs[t] - centres[t]).reshape(groups, -1, size)
            taken[t] += (errors @ gains[t]).reshape(count, -1)
        taken[t] = np.minimum(np.maximum(taken[t], model.low), model.high)
        beliefs[t + 1] = space.step(beliefs[t], taken[t])
    rows = beliefs[:-1].reshape(steps * count, -1), taken.reshape(steps * count, -1)
    running = space.rewards(*rows, np.arange(steps).repeat(count)).reshape(steps, count)
    costs = -running.sum(axis=0) - space.final_rewards(beliefs[-1])
    varying = varying | (beliefs != beliefs[:, :1]).any(axis=(0, 1))
    return [Plan(beliefs[:, n], taken[:, n], float(costs[n]), varying) for n in range(count)]
