"""DDP's backward pass (Jacobson and Mayne 1970), with action limits as in Tassa et al. (2014)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.numerics.small_matrices import solve
from pomdp_planners.solvers.ddp.box import Box, make_box, minimise
from pomdp_planners.solvers.ddp.expansion import Expansion, add_bends


class Correction(NamedTuple):
    shifts: Floats  # (T, A)
    gains: Floats  # (T, A, B)
    saving: float  # that the whole shift is expected to make
    bends: Floats  # (T + 1, M, M): the cost's, and the dynamics' as the value weighs them


def backward(terms: Expansion, below: Floats, above: Floats, damping: Floats) -> Correction | None:
    """Shifts lie between `below` and `above` (T, A). None if `damping` (A,) is too little."""
    steps, width, size = terms.slopes.shape
    moved = np.zeros((steps, 0, size)) if terms.moved is None else terms.moved
    value, laws = np.zeros((size + 1, size + 1)), np.empty((steps, size + 1, len(damping)))
    value[:size, :size] = terms.cost_bends[-1, :size, :size]
    value[size, :size] = terms.cost_slopes[-1, :size]
    room = np.empty((2, width + 1, width + 1)), np.empty(moved.shape[1]), make_box(len(damping))
    terms = terms._replace(moved=moved, cost_bends=terms.cost_bends.copy())
    fine = _sweep(terms, below, above, damping, value, laws, *room)
    if not (fine and np.isfinite(value).all()):
        return None
    return Correction(
        laws[:, -1], laws[:, :-1].swapaxes(1, 2), -value[-1, -1] / 2, terms.cost_bends
    )


@kernel
def _dot(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += one[i] * other[i]
    return total


@kernel
def _sweep(
    terms: Any,
    below: Floats,
    above: Floats,
    damping: Floats,
    value: Floats,
    laws: Floats,
    squares: Floats,
    products: Floats,
    box: Box,
) -> bool:
    """Each matrix has one more row: first derivatives after the second, a shift after gains."""
    (_, width, size), count, whole, half = terms.slopes.shape, len(damping), squares[0], squares[1]
    for t in range(len(laws) - 1, -1, -1):
        slopes, law = terms.slopes[t], laws[t]
        for point in range(len(products)):
            products[point] = _dot(terms.moved[t, point], value[size], size)
        if len(products):
            add_bends(products, terms.nudges, terms.cost_bends[t])
        for i in range(width):
            for j in range(size + 1):
                half[i, j] = _dot(slopes[i], value[j], size)
            whole[width, i] = terms.cost_slopes[t, i] + half[i, size]
            for j in range(i + 1):
                whole[i, j] = whole[j, i] = terms.cost_bends[t, i, j] + _dot(
                    half[i], slopes[j], size
                )
        for a in range(count):
            box.slope[a] = whole[width, size + a]
            for b in range(count):
                box.bend[a, b] = whole[size + a, size + b] + damping[a] * (a == b)
        if not minimise(box, below[t], above[t]):
            return False
        for i in range(size + 1):
            pulls = whole[i if i < size else width, size:]
            for a in range(count):  # an action at its limit gets no feedback
                law[i, a] = -pulls[a] * box.free[a] if i < size else box.shift[a]
            if i < size:
                solve(box.factor, law[i])
            for a in range(count):
                half[i, a] = pulls[a] + _dot(whole[size + a, size:], law[i], count) / 2
            for j in range(i + 1):
                own = whole[i, j] if i < size else whole[width, j] if j < size else value[i, j]
                value[i, j] = value[j, i] = (
                    own + _dot(law[i], half[j], count) + _dot(law[j], half[i], count)
                )
    return True
