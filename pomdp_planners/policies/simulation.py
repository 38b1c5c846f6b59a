"""Episodes of a tabular model, on threads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints, as_csr
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.policies.base import Episodes, TabularPolicy

CHUNK = 100  # episodes with one generator, so that the result does not depend on the threads


@dataclass(frozen=True, eq=False)
class Rollouts:
    """One entry an episode: its discounted and its plain sum of rewards, and its last state."""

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
    progress: Callable[[int], None] | None = None,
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
    runs = Rollouts(
        np.zeros(episodes), np.zeros(episodes), openings.indices[drawn].astype(np.int64)
    )
    simulator, beliefs, seed = (
        policy.simulator(model, openings),
        as_csr(openings),
        int(rng.integers(2**62)),
    )

    def run(first: int) -> None:
        part = slice(first, first + CHUNK)
        sums = runs.discounted[part], runs.total[part]
        chunk = Episodes(beliefs, rows[part], runs.final_state[part], ends, int(horizon), *sums)
        simulator(chunk, np.random.default_rng([seed, first]))

    with Threads(threads) as pool:
        batch = 4 * CHUNK * pool.count
        for first in range(0, episodes, batch):
            pool.map(run, range(first, last := min(first + batch, episodes), CHUNK))
            if progress:
                progress(last)
    return runs
