"""Many episodes of a generative model. The true states move in one batch."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import first_particles
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.policies.particle.runs import ParticlePolicy

CHUNK = 250


class Endings(NamedTuple):
    """One row an episode. A success is an end with a reward above 0."""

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
    progress: Callable[[int], None] | None = None,
) -> Endings:
    """One generator gives every policy the same first states."""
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
