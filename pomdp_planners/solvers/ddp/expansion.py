"""The belief dynamics and the cost to second order along a plan, by batched finite differences."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.solvers.ddp.plans import Plan, action_scale

NUDGE = 3e-4  # of each number's scale
LEAST_SPREAD = 1e-2
WEIGHTLESS = 12.0  # log odds
BATCH = 30_000  # numbers in one call, which then stay in the processor's cache


class Expansion(NamedTuple):
    """By z, the live belief and then the action: M numbers. The costs have one more step, the last.

    The next beliefs on the whole stencil stay as they are, in `moved` (T, points, B): only their
    product with the value's slope needs second derivatives.
    """

    slopes: Floats  # (T, M, B)
    cost_slopes: Floats  # (T + 1, M)
    cost_bends: Floats  # (T + 1, M, M)
    moved: Floats | None
    nudges: Floats  # (M,)


def expand(space: BeliefSpace, plan: Plan, order: int) -> Expansion:
    """`order` 1 leaves out the dynamics' second derivatives, and 0 also the cost's."""
    size, steps, live = space.layout.size, len(plan.actions), np.flatnonzero(plan.live)
    varied = np.append(live, size + np.arange(plan.actions.shape[1]))
    width, nudges = len(varied), _nudges(space, plan)[varied]
    stencil = _stencil(width, order > 0)
    offsets = np.zeros((len(stencil), size + plan.actions.shape[1]))
    offsets[:, varied] = stencil * nudges
    parts = [(plan.beliefs, offsets[:, :size].copy()), (plan.actions, offsets[:, size:].copy())]
    used = len(offsets) if order > 1 else 1 + 2 * width
    costs, moved = np.empty((steps + 1, len(offsets))), np.empty((steps, used, len(live)))
    stride = max(1, BATCH // offsets.size)
    for first in range(0, steps, stride):
        times = slice(first, min(first + stride, steps))
        beliefs, actions = (centre[times, None] + offset for centre, offset in parts)
        numbers = np.arange(steps)[times].repeat(len(offsets))
        rewards = space.rewards(_rows(beliefs), _rows(actions), numbers)
        costs[times] = -rewards.reshape(-1, len(offsets))
        after = space.step(_rows(beliefs[:, :used]), _rows(actions[:, :used]))
        after.reshape(-1, used, size).take(live, axis=2, out=moved[times], mode="clip")
    if space.layout.contact:
        # A Gaussian of no weight can leap to another wall, and would turn rounding into curvature.
        (free, held), odds = live.searchsorted([space.layout.part, size - 1]), plan.beliefs[1:, -1]
        moved[odds > WEIGHTLESS, :, free:held] = moved[odds < -WEIGHTLESS, :, :free] = 0
    costs[-1] = -space.final_rewards(plan.beliefs[-1] + offsets[:, :size])
    bends = np.zeros((steps + 1, width, width))
    for t in range(steps + 1 if order else 0):
        add_bends(costs[t], nudges, bends[t])
    cost_slopes = _slopes(costs[..., None], nudges)[..., 0]
    return Expansion(
        _slopes(moved, nudges), cost_slopes, bends, moved if order > 1 else None, nudges
    )


def convex(bends: Floats, nudges: Floats) -> Floats:
    """The nearest second derivatives that curve nowhere down, with each number in its own scale."""
    scale = np.outer(nudges, nudges)
    values, vectors = np.linalg.eigh(bends * scale)
    return (vectors * values.clip(0)[:, None]) @ vectors.swapaxes(1, 2) / scale


def _rows(points: Floats) -> Floats:
    return points.reshape(-1, points.shape[-1])


def _nudges(space: BeliefSpace, plan: Plan) -> Floats:
    """A variance can be thousands of times smaller than a position, and needs its own nudge."""
    layout, spreads = space.layout, space.layout.moments(plan.beliefs)[1]
    variances = spreads if spreads.ndim == 2 else spreads.diagonal(0, 1, 2)
    scale = np.sqrt(variances.mean(axis=0).clip(LEAST_SPREAD**2)) + space.certain
    count = 1 + layout.contact
    odds = np.array([3.0]) if layout.contact else None
    means, products = (
        np.tile(scale.clip(0.1), (count, 1)),
        np.tile(np.outer(scale, scale), (count, 1, 1)),
    )
    return NUDGE * np.append(layout.join(means, products, odds), action_scale(space.model))


@cache
def _stencil(width: int, mixed: bool) -> Floats:
    one, (i, j) = np.eye(width), np.triu_indices(width if mixed else 0, 1)
    return np.vstack([np.zeros(width), one, -one, one[i] + one[j]])


def _slopes(values: Floats, nudges: Floats) -> Floats:
    width = len(nudges)
    return (values[:, 1 : 1 + width] - values[:, 1 + width : 1 + 2 * width]) / (2 * nudges[:, None])


@kernel
def add_bends(values: Floats, nudges: Floats, bends: Floats) -> None:
    """Adds the second derivatives (M, M) of values on the stencil."""
    width = len(nudges)
    point = 1 + 2 * width
    for i in range(width):
        ahead = values[1 + i] - values[0]
        bends[i, i] += (ahead + (values[1 + width + i] - values[0])) / nudges[i] ** 2
        for j in range(i + 1, width):
            bend = ((values[point] - values[1 + j]) - ahead) / (nudges[i] * nudges[j])
            bends[i, j] += bend
            bends[j, i] += bend
            point += 1
