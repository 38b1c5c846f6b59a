"""This module holds a belief as weighted states, and updates it through a simulator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import as_finite
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import int64, kernel, uint64

OVERSAMPLING = 16  # times the particles: for a first belief, and at most for a rare observation
NEAREST_SHARE = 0.02  # the share of a refill that is kept if none of it explains the observation


class Particles(NamedTuple):
    """These are distinct `states` (n, D), sorted by hash, with `weights` (n,) that sum to 1."""

    states: Floats
    weights: Floats

    def moments(self) -> Floats:
        """Return the mean and the standard deviation, as (2, D)."""
        return moments(self.states, self.weights[None])[0]

    def drawn(self, count: int, rng: np.random.Generator) -> Particles:
        """Draw about `count` states. Few distinct ones are all repeated, so that none is lost."""
        if 2 * len(self.weights) <= count:
            copies = count // len(self.weights)
            return Particles(self.states.repeat(copies, 0), self.weights.repeat(copies) / copies)
        rows = systematic(self.weights, count, rng)
        return Particles(self.states[rows], np.full(count, 1 / count))


def moments(states: Floats, weights: Floats) -> Floats:
    """Return the means and standard deviations (B, 2, D) of states under B rows of weights."""
    shares, centred = weights / weights.sum(axis=1, keepdims=True), states - states[0]
    means = shares @ centred
    return np.stack([means + states[0], np.sqrt((shares @ centred**2 - means**2).clip(0))], axis=1)


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw `count` positions in proportion to their weights, by systematic resampling."""
    cumulative = weights.cumsum()
    ticks = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return cumulative.searchsorted(ticks, side="right").clip(max=len(weights) - 1)


def keys_of(rows: Floats) -> Ints:
    """Return a hash of each row. Rows that agree to a millionth count as one."""
    keys = np.empty(len(rows), np.int64)
    _hash(np.ascontiguousarray(rows), keys)
    return keys


@kernel
def _hash(rows: Floats, keys: Ints) -> None:
    for i in range(len(rows)):
        key = uint64(0)
        for value in rows[i]:
            key = (key ^ uint64(int64(np.floor(value * 1e6 + 0.37)))) + uint64(0x632BE59BD9B4E019)
            key = (key ^ (key >> uint64(31))) * uint64(0x7FB5D329728EA185)
            key ^= key >> uint64(27)
        keys[i] = int64(key)


def merged(states: Floats, weights: Floats) -> Particles:
    """Return weighted states as a belief, in which equal states are one particle."""
    states, weights = states[weights > 0], weights[weights > 0]
    _, firsts, rows = np.unique(keys_of(states), return_index=True, return_inverse=True)
    return Particles(states[firsts], np.bincount(rows, weights) / weights.sum())


def first_particles(
    model: GenerativeModel, count: int, rng: np.random.Generator, sample: ArrayLike | None = None
) -> Particles:
    """Return the model's start belief, or that of equally likely states, a `sample` (n, D)."""
    if sample is None:
        states = model.first_states(OVERSAMPLING * count, rng)
    else:
        states = as_finite(model._rows_of(sample), "belief")
        if states.shape[1:] != (model.dimensions,) or not len(states):
            raise InputError(f"the belief must be rows of {model.dimensions} numbers")
    return merged(states, np.ones(len(states)))


def update(
    model: GenerativeModel,
    belief: Particles,
    action: int,
    observation: Floats,
    count: int,
    rng: np.random.Generator,
) -> Particles | None:
    """Apply Bayes' rule in an episode that goes on; None if no particle explains what was seen."""
    states, weights, size = [], [], count
    while True:
        drawn = belief.drawn(size, rng)
        step = model.simulate(drawn.states, np.full(len(drawn.states), action), rng)
        likelihoods = _likelihoods(model, action, step.states, step.observations, observation)
        likelihoods = likelihoods * ~step.done
        states.append(step.states)
        weights.append(size * drawn.weights * likelihoods)
        if np.count_nonzero(likelihoods) >= count // 4 or size >= OVERSAMPLING * count:
            break
        size *= 4
    found = np.concatenate(weights)
    return merged(np.concatenate(states), found) if found.any() else None


def refilled(
    model: GenerativeModel,
    beliefs: Sequence[Particles],
    actions: Sequence[int],
    observation: Floats,
    count: int,
    rng: np.random.Generator,
) -> Particles:
    """Recover a belief when `update` fails, from the first and last `beliefs` and all `actions`.

    The earlier observations are given up: the actions are replayed from the first belief, and the
    states that best explain the newest one are kept.
    """
    first, last = (belief.drawn(OVERSAMPLING * count // 2, rng).states for belief in beliefs)
    for action in actions[:-1]:
        step = model.simulate(first, np.full(len(first), action), rng)
        first = step.states if step.done.all() else step.states[~step.done]
    pool = np.vstack([first, last])
    step = model.simulate(pool, np.full(len(pool), actions[-1]), rng)
    going = ~step.done | step.done.all()
    states, seen = step.states[going], step.observations[going]
    likelihoods = _likelihoods(model, actions[-1], states, seen, observation)
    if not likelihoods.any():
        misses = np.sum((seen - observation) ** 2, axis=1)
        likelihoods = (misses <= np.quantile(misses, NEAREST_SHARE)).astype(float)
    return merged(states, likelihoods)


def _likelihoods(
    model: GenerativeModel, action: int, states: Floats, seen: Floats, observation: Floats
) -> Floats:
    # A macro's last observation is the one that ended it, which the likelihood knows nothing of.
    if model.has_likelihood and action < model.primitives:
        return model.likelihood(states, observation[None])[0]
    return (seen == observation).all(axis=1).astype(float)


class ParticleFilter:
    """A `ParticleFilter` follows one episode. It puts its work off until `belief` is asked for."""

    def __init__(
        self, model: GenerativeModel, first: Particles, count: int, rng: np.random.Generator
    ) -> None:
        self._model, self._first, self._count, self._rng = model, first, count, rng
        self._belief, self._used = first, 0
        self._actions: list[int] = []
        self._observations: list[Floats] = []
        self.refills = 0

    def add(self, action: int, observation: Floats) -> None:
        """Note an action and the observation that followed it."""
        self._actions.append(action)
        self._observations.append(observation)

    @property
    def belief(self) -> Particles:
        """This is the belief after everything that has been added."""
        model, count, rng = self._model, self._count, self._rng
        while self._used < len(self._actions):
            action, seen = self._actions[self._used], self._observations[self._used]
            self._used += 1
            if (after := update(model, self._belief, action, seen, count, rng)) is None:
                known, self.refills = (self._first, self._belief), self.refills + 1
                after = refilled(model, known, self._actions[: self._used], seen, count, rng)
            self._belief = after
        return self._belief
