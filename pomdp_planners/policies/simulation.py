"""This module simulates episodes of a tabular model in compiled kernels, on threads."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.beliefs.discrete import draw
from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Csr, Floats, Ints, Mask, as_csr
from pomdp_planners.numerics.kernels import Threads, kernel
from pomdp_planners.policies.base import (
    Batch,
    BuiltInPolicy,
    Counter,
    EpisodeRunner,
    Returns,
    unreported,
)

CHUNK = 100  # episodes with one generator, so that the result does not depend on the threads


class Episodes(NamedTuple):
    """`Episodes` are E simulations for a kernel, which sums their rewards and moves `states` on."""

    openings: Csr  # first beliefs, not normalised
    rows: Ints  # (E,): the row of each episode's first belief
    states: Ints  # (E,)
    stop: Mask  # (S,)
    horizon: int
    discounted: Floats  # (E,)
    total: Floats  # (E,)


@kernel
def act(
    tables: Tables, episodes: Episodes, i: int, action: int, scale: float, rng: np.random.Generator
) -> int:
    """Take a step of episode `i` for a policy that keeps no belief, and return the observation."""
    state = episodes.states[i]
    episodes.total[i] += tables.reward[action, state]
    episodes.discounted[i] += scale * tables.reward[action, state]
    state = draw(tables.transition, action * tables.states + state, rng.random())
    episodes.states[i] = state
    return draw(tables.observation, tables.sensor[action] * tables.states + state, rng.random())


Simulator = Callable[[Episodes, np.random.Generator], None]


class TabularPolicy(BuiltInPolicy):
    """A `TabularPolicy` is a policy for a `TabularModel` that a compiled kernel can simulate."""

    @abstractmethod
    def simulator(self, model: TabularModel, openings: sparse.csr_array) -> Simulator:
        """Return the function that runs `Episodes` from the first beliefs, the rows `openings`."""

    def _episode_runner(self, model: TabularModel) -> EpisodeRunner:
        return partial(_returns, model, self)


def check_tabular(model: object) -> None:
    """Raise an `InputError` unless the model has discrete states and actions."""
    if not isinstance(model, TabularModel):
        raise InputError(
            f"the policy is for discrete states and actions, not for a {type(model).__name__}"
        )


@dataclass(frozen=True, eq=False)
class Rollouts:
    """`Rollouts` holds each episode's discounted and plain sum of rewards, and its last state."""

    discounted: Floats
    total: Floats
    final_state: Ints


def simulate(
    model: TabularModel,
    policy: TabularPolicy,
    *,
    episodes: int,
    horizon: int,
    rng: np.random.Generator,
    start: ArrayLike | None = None,
    stop: ArrayLike | None = None,
    threads: int = 0,
    progress: Counter = unreported,
) -> Rollouts:
    """Run from the belief `start`, for `horizon` steps or until a state marked in `stop` (S,)."""
    policy.check_fits(model)
    belief = model.start if start is None else model.check_belief(start, "start")
    ends = np.zeros(model.states, bool) if stop is None else np.array(stop, bool)
    if ends.shape != (model.states,):
        raise InputError(f"stop has the shape {ends.shape}, not ({model.states},)")
    openings = model.split_by_visible(belief)
    drawn = rng.choice(openings.nnz, episodes, p=openings.data / openings.data.sum())
    rows = np.searchsorted(openings.indptr, drawn, side="right") - 1
    states = openings.indices[drawn].astype(np.int64)
    runs = Rollouts(np.zeros(episodes), np.zeros(episodes), states)
    simulator, beliefs = policy.simulator(model, openings), as_csr(openings)
    seed = int(rng.integers(2**62))

    def run(first: int) -> None:
        part = slice(first, first + CHUNK)
        sums = runs.discounted[part], runs.total[part]
        chunk = Episodes(beliefs, rows[part], runs.final_state[part], ends, int(horizon), *sums)
        simulator(chunk, np.random.default_rng([seed, first]))

    with Threads(threads) as pool:
        batch = 4 * CHUNK * pool.count
        for first in range(0, episodes, batch):
            pool.map(run, range(first, last := min(first + batch, episodes), CHUNK))
            progress(last)
    return runs


def _returns(model: TabularModel, policy: TabularPolicy, batch: Batch) -> Returns:
    episodes, horizon, stop, rng, progress = batch
    ends = model.finished if stop is None else stop
    runs = simulate(
        model, policy, episodes=episodes, horizon=horizon, rng=rng, stop=ends, progress=progress
    )
    return Returns(runs.discounted, None if stop is None else stop[runs.final_state])
