"""This module expands the belief dynamics and the cost along a plan, by finite differences."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.solvers.ddp.plans import Plan, action_scale

DELTA = 3e-4  # of each number's scale
LEAST_DEVIATION = 1e-2
WEIGHTLESS = 12.0  # log odds
BATCH = 30_000  # numbers in one call, which then stay in the processor's cache


class Expansion(NamedTuple):
    """An `Expansion` holds derivatives by the belief's varying numbers and the action's: M in all.

    The costs have one more step, the last. The next beliefs on the whole stencil stay as they are:
    only their product with the value's gradient needs second derivatives.
    """

    jacobians: Floats  # (T, M, B)
    cost_gradients: Floats  # (T + 1, M)
    cost_hessians: Floats  # (T + 1, M, M)
    next_beliefs: Floats | None  # (T, points, B)
    deltas: Floats  # (M,): the steps of the differences


def expand(space: BeliefSpace, plan: Plan, order: int) -> Expansion:
    """Expand to second order; `order` 1 omits the dynamics' Hessians, and 0 also the cost's."""
    size, steps, varying = space.layout.size, len(plan.actions), np.flatnonzero(plan.varying)
    columns = np.append(varying, size + np.arange(plan.actions.shape[1]))
    width, deltas = len(columns), _deltas(space, plan)[columns]
    stencil = _stencil(width, order > 0)
    offsets = np.zeros((len(stencil), size + plan.actions.shape[1]))
    offsets[:, columns] = stencil * deltas
    parts = [(plan.beliefs, offsets[:, :size].copy()), (plan.actions, offsets[:, size:].copy())]
    used = len(offsets) if order > 1 else 1 + 2 * width
    costs, moved = np.empty((steps + 1, len(offsets))), np.empty((steps, used, len(varying)))
    stride = max(1, BATCH // offsets.size)
    for first in range(0, steps, stride):
        times = slice(first, min(first + stride, steps))
        beliefs, actions = (centre[times, None] + offset for centre, offset in parts)
        numbers = np.arange(steps)[times].repeat(len(offsets))
        rewards = space.rewards(_rows(beliefs), _rows(actions), numbers)
        costs[times] = -rewards.reshape(-1, len(offsets))
        after = space.step(_rows(beliefs[:, :used]), _rows(actions[:, :used]))
        after.reshape(-1, used, size).take(varying, axis=2, out=moved[times], mode="clip")
    if space.layout.contact:
        # A Gaussian of no weight can leap to another wall, and would turn rounding into curvature.
        free, end = varying.searchsorted([space.layout.part, size - 1])
        odds = plan.beliefs[1:, -1]
        moved[odds > WEIGHTLESS, :, free:end] = moved[odds < -WEIGHTLESS, :, :free] = 0
    costs[-1] = -space.final_rewards(plan.beliefs[-1] + offsets[:, :size])
    hessians = np.zeros((steps + 1, width, width))
    for t in range(steps + 1 if order else 0):
        add_hessian(costs[t], deltas, hessians[t], hessians[t])
    jacobians, gradients = (_central_differences(f, deltas) for f in (moved, costs[..., None]))
    return Expansion(jacobians, gradients[..., 0], hessians, moved if order > 1 else None, deltas)


def convex(hessians: Floats, deltas: Floats) -> Floats:
    """Return the nearest Hessians that curve nowhere down, with each number in its own scale."""
    scale = np.outer(deltas, deltas)
    values, vectors = np.linalg.eigh(hessians * scale)
    return (vectors * values.clip(0)[:, None]) @ vectors.swapaxes(1, 2) / scale


def _rows(points: Floats) -> Floats:
    return points.reshape(-1, points.shape[-1])


def _deltas(space: BeliefSpace, plan: Plan) -> Floats:
    """A variance can be thousands of times smaller than a position, and needs its own step."""
    layout, covariances = space.layout, space.layout.moments(plan.beliefs)[1]
    variances = covariances if covariances.ndim == 2 else covariances.diagonal(0, 1, 2)
    scale = np.sqrt(variances.mean(axis=0).clip(LEAST_DEVIATION**2)) + space.certain
    count, odds = (2, np.array([3.0])) if layout.contact else (1, None)
    means = np.tile(scale.clip(0.1), (count, 1))
    products = np.tile(np.outer(scale, scale), (count, 1, 1))
    return DELTA * np.append(layout.join(means, products, odds), action_scale(space.model))


@cache
def _stencil(width: int, mixed: bool) -> Floats:
    one, (i, j) = np.eye(width), np.triu_indices(width if mixed else 0, 1)
    return np.vstack([np.zeros(width), one, -one, one[i] + one[j]])


def _central_differences(values: Floats, deltas: Floats) -> Floats:
    width = len(deltas)
    return (values[:, 1 : 1 + width] - values[:, 1 + width : 1 + 2 * width]) / (2 * deltas[:, None])


@kernel
def add_hessian(values: Floats, deltas: Floats, base: Floats, total: Floats) -> None:
    """Set `total` to the symmetric `base` (M, M) plus the Hessian of `values` on the stencil."""
    width = len(deltas)
    point = 1 + 2 * width
    for i in range(width):
        ahead = values[1 + i] - values[0]
        total[i, i] = base[i, i] + (ahead + (values[1 + width + i] - values[0])) / deltas[i] ** 2
        for j in range(i + 1, width):
            mixed = ((values[point] - values[1 + j]) - ahead) / (deltas[i] * deltas[j])
            total[i, j] = total[j, i] = base[i, j] + mixed
            point += 1
