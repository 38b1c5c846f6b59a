"""This module is DDP's backward pass (Jacobson and Mayne 1970), with limits (Tassa et al. 2014)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.numerics.small_matrices import TINY, factorise, solve
from pomdp_planners.solvers.ddp.expansion import Expansion, add_hessian


class Correction(NamedTuple):
    """A `Correction` is a change to a plan's actions, with feedback on the beliefs that follow."""

    feedforward: Floats  # (T, A)
    gains: Floats  # (T, A, B)
    saving: float  # of cost, that the whole change is expected to make


def backward(
    terms: Expansion, below: Floats, above: Floats, damping: Floats, hessians: Floats | None = None
) -> Correction | None:
    """Return a change between `below` and `above` (T, A), or None if `damping` (A,) is too little.

    For second-order terms, the first T of any `hessians` (T + 1, M, M) are set to the cost's plus
    the dynamics', as the value's gradient weighs them.
    """
    steps, width, size = terms.jacobians.shape
    after = np.zeros((steps, 0, size)) if terms.next_beliefs is None else terms.next_beliefs
    value, laws = np.zeros((size + 1, size + 1)), np.empty((steps, size + 1, len(damping)))
    value[:size, :size] = terms.cost_hessians[-1, :size, :size]
    value[size, :size] = terms.cost_gradients[-1, :size]
    hessians = np.empty((1, width, width)) if hessians is None else hessians
    scratch = np.empty((2, width + 1, width + 1)), np.empty(after.shape[1]), make_box(len(damping))
    terms = terms._replace(next_beliefs=after)
    solved = _sweep_back(terms, below, above, damping, value, laws, hessians, *scratch)
    if not (solved and np.isfinite(value).all()):
        return None
    return Correction(laws[:, -1], laws[:, :-1].swapaxes(1, 2), -value[-1, -1] / 2)


@kernel
def _dot(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += one[i] * other[i]
    return total


@kernel
def _sweep_back(
    terms: Any,
    below: Floats,
    above: Floats,
    damping: Floats,
    value: Floats,
    laws: Floats,
    hessians: Floats,
    squares: Floats,
    products: Floats,
    box: Box,
) -> bool:
    """Each matrix has one more row: the gradient after a Hessian, the feedforward after gains."""
    (_, width, size), count, q, half = terms.jacobians.shape, len(damping), squares[0], squares[1]
    for t in range(len(laws) - 1, -1, -1):
        jacobian, law, hessian = terms.jacobians[t], laws[t], terms.cost_hessians[t]
        for point in range(len(products)):
            products[point] = _dot(terms.next_beliefs[t, point], value[size], size)
        if len(products):
            hessian = hessians[t % len(hessians)]
            add_hessian(products, terms.deltas, terms.cost_hessians[t], hessian)
        for i in range(width):
            for j in range(size + 1):
                half[i, j] = _dot(jacobian[i], value[j], size)
            q[width, i] = terms.cost_gradients[t, i] + half[i, size]
            for j in range(i + 1):
                q[i, j] = q[j, i] = hessian[i, j] + _dot(half[i], jacobian[j], size)
        for a in range(count):
            box.gradient[a] = q[width, size + a]
            for b in range(count):
                box.hessian[a, b] = q[size + a, size + b] + damping[a] * (a == b)
        if not minimise(box, below[t], above[t]):
            return False
        for i in range(size + 1):
            by_action = q[i if i < size else width, size:]
            for a in range(count):  # an action at its limit gets no feedback
                law[i, a] = -by_action[a] * box.free[a] if i < size else box.point[a]
            if i < size:
                solve(box.factor, law[i])
            for a in range(count):
                half[i, a] = by_action[a] + _dot(q[size + a, size:], law[i], count) / 2
            for j in range(i + 1):
                own = q[i, j] if i < size else q[width, j] if j < size else value[i, j]
                value[i, j] = value[j, i] = (
                    own + _dot(law[i], half[j], count) + _dot(law[j], half[i], count)
                )
    return True


class Box(NamedTuple):
    """A `Box` holds a quadratic, its least `point`, and which numbers are `free` of the limits.

    `factor` is Cholesky's of the free part of `hessian`, with ones for the rest.
    """

    hessian: Floats
    gradient: Floats
    point: Floats
    free: Mask
    factor: Floats
    target: Floats


def make_box(count: int) -> Box:
    """Return the arrays for a quadratic in `count` numbers."""
    (hessian, factor), (gradient, point, target) = np.zeros((2, count, count)), np.zeros((3, count))
    return Box(hessian, gradient, point, np.ones(count, bool), factor, target)


@kernel
def minimise(box: Box, low: Floats, high: Floats) -> bool:
    """Find by active sets the minimum within limits that hold 0. Fail unless positive definite."""
    hessian, gradient, point, free, factor, target = box
    count = len(point)
    for a in range(count):
        point[a], free[a] = 0.0, True
    for _ in range(8 * count):
        for a in range(count):
            target[a] = -gradient[a] if free[a] else point[a]
            for b in range(count):
                factor[a, b] = hessian[a, b] if free[a] and free[b] else a == b
                target[a] -= hessian[a, b] * point[b] * (free[a] and not free[b])
        factorise(factor)
        for a in range(count):
            if factor[a, a] ** 2 < 2 * TINY:
                return False
        solve(factor, target)
        share, changed = 1.0, -1
        for a in range(count):
            limit = min(max(target[a], low[a]), high[a])
            if limit != target[a] and (limit - point[a]) / (target[a] - point[a]) < share:
                share, changed = (limit - point[a]) / (target[a] - point[a]), a
        for a in range(count):
            reached = target[a] if a == changed else point[a] + share * (target[a] - point[a])
            point[a] = min(max(reached, low[a]), high[a])
        steepest = 0.0
        for a in range(count if changed < 0 else 0):  # would one at a limit rather be inside?
            slope = gradient[a]
            for b in range(count):
                slope += hessian[a, b] * point[b]
            if not free[a] and (-slope if point[a] <= low[a] else slope) > steepest:
                steepest, changed = abs(slope), a
        if changed < 0:
            return True
        free[changed] = not free[changed]
    return False
