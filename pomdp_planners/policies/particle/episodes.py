"""This module simulates many episodes of a generative model, moving their states in one batch."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import first_particles
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.sampled import SampledTables
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.policies.base import Counter, Returns

if TYPE_CHECKING:
    from pomdp_planners.policies.particle.runs import ParticlePolicy

CHUNK = 250


class Endings(NamedTuple):
    """`Endings` says how each episode ended. A success is an end with a reward above 0."""

    discounted: Floats
    times: Floats
    done: Mask
    success: Mask
    states: Floats
    observations: Floats


def play_out(
    model: GenerativeModel,
    policy: ParticlePolicy,
    episodes: int,
    rng: np.random.Generator,
    horizon: int | None = None,
    progress: Counter | None = None,
) -> Endings:
    """Simulate episodes to their end. One seed gives every policy the same first states."""
    world, own = rng.spawn(2)
    first, limit = first_particles(model, policy.particles, own), horizon or model.horizon
    ends = Endings(
        np.zeros(episodes),
        np.zeros(episodes),
        np.zeros(episodes, bool),
        np.zeros(episodes, bool),
        model.first_states(episodes, world).copy(),
        np.zeros((episodes, model.readings)),
    )
    for begin in range(0, episodes, CHUNK):
        going = np.arange(begin, min(begin + CHUNK, episodes))
        runs = {number: policy.run_from(model, first, own) for number in going.tolist()}
        while len(going):
            actions = np.array([runs[number].choice() for number in going.tolist()])
            step = model.simulate(ends.states[going], actions, world)
            ends.discounted[going] += model.discount ** ends.times[going] * step.rewards
            ends.times[going] += step.durations
            ends.states[going], ends.observations[going] = step.states, step.observations
            ends.done[going], ends.success[going] = step.done, step.done & (step.rewards > 0)
            more = ~step.done & (ends.times[going] < limit)
            going = going[more]
            taken = zip(
                going.tolist(), actions[more].tolist(), step.observations[more], strict=True
            )
            for number, action, observation in taken:
                runs[number].take(action, observation)
        if progress:
            progress(min(begin + CHUNK, episodes))
    ends.discounted[:] += ~ends.done * model.discount**ends.times * model.forfeit
    return ends


def particle_returns(
    model: GenerativeModel | TabularModel,
    policy: ParticlePolicy,
    horizon: int,
    stop: Mask | None,
    episodes: int,
    rng: np.random.Generator,
    progress: Counter | None,
) -> Returns:
    """Simulate episodes for `evaluate`. Those of a tabular model succeed at the states `stop`."""
    if isinstance(model, TabularModel):
        sampled = SampledTables(model, stop=stop, horizon=horizon)
        ends = play_out(sampled, policy, episodes, rng, horizon, progress)
        return Returns(
            ends.discounted, None if stop is None else stop[ends.states[:, 0].astype(int)]
        )
    ends = play_out(model, policy, episodes, rng, horizon, progress)
    return Returns(ends.discounted, ends.success if ends.done.any() or model.forfeit else None)
