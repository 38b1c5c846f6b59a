"""This module runs Perseus's stages on a fixed set of beliefs, as Spaan and Vlassis (2005) do."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pomdp_planners.models.blocks import make_blocks
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.solvers.base import Cancel, never
from pomdp_planners.solvers.bounds import blind_values
from pomdp_planners.solvers.perseus.belief_set import from_rows
from pomdp_planners.solvers.perseus.exploration import Exploration, explore
from pomdp_planners.solvers.perseus.value_function import ValueFunction

WALK_DEPTH = 4  # short walks from everywhere cover a model best


def fixed_stages(
    function: ValueFunction,
    tolerance: float,
    rng: np.random.Generator,
    stop: Cancel,
    *,
    slack: float = 0.0,
    in_place: bool = False,
) -> Iterator[None]:
    """Yield after each stage on the same beliefs, and end when no backup gains `tolerance`."""
    thorough = False
    while True:
        gain, orders = tolerance if thorough else math.inf, function.shuffled(rng)
        rise = function.back_up(orders, stop, gain=gain, slack=slack, in_place=in_place)
        yield
        # A stage can gain nothing by bad luck, so one that backs up every belief has to agree.
        if rise <= tolerance and thorough:
            return
        thorough = rise <= tolerance


def solve_everywhere(
    model: TabularModel,
    tolerance: float,
    max_stages: int,
    rng: np.random.Generator,
    threads: int,
    blind_steps: int = 0,
    stop: Cancel = never,
) -> AlphaVectorPolicy:
    """Return a policy for a start in any state. Beliefs may spread for `blind_steps`."""
    blocks = make_blocks(np.zeros(model.states, int))
    corners = from_rows(blocks, sparse.csr_array(sparse.identity(model.states)))
    blind = blind_values(model, tolerance, model.states, stop)
    with Threads(threads) as pool:
        function = ValueFunction(model, blocks, blind, corners, pool)
        for depth in [WALK_DEPTH, blind_steps] if blind_steps else [WALK_DEPTH]:
            function.add(explore(model, function.table, model.states, Exploration(depth), rng))
        stages = fixed_stages(function, tolerance, rng, stop, slack=tolerance / 2, in_place=True)
        for _ in zip(range(max_stages), stages, strict=False):
            if stop():
                break
    return function.policy()
