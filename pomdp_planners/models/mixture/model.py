"""This module defines the POMDP with semantic observations of Burks and Ahmed (2017)."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.models.base import BaseModel
from pomdp_planners.models.checks import as_finite, as_numbers
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.mixture.gaussians import Mixture, check_covariances
from pomdp_planners.models.mixture.softmax import Softmax
from pomdp_planners.numerics.arrays import Floats, Ints, fingerprint


class MixtureModel(BaseModel):
    """This is a POMDP with real states, linear Gaussian dynamics and softmax observations.

    Action a takes the state s (d,) to `dynamics @ s + shifts[a] + N(0, noise[a])`.

    Args:
        shifts: (A, d), each action's displacement.
        noise: (A, d, d), or one (d, d) for all actions.
        sensor: the chance of each observation in the new state.
        reward: for each action, a function of the state in which it is taken.
        start: the first belief.
        discount: below 1.
        dynamics: (d, d); by default the identity.
        low, high: (d,), walls at which the state is reflected. Any may be infinite.
        base_reward: added to every reward, since a mixture vanishes far away.
        exact_reward: from states (E, d) and action numbers (E,) to the rewards (E,) that
            simulations count, if `reward` only approximates them.
        action_names: any distinct hashable values, one for each action.
    """

    def __init__(
        self,
        *,
        shifts: ArrayLike,
        noise: ArrayLike,
        sensor: Softmax,
        reward: Sequence[Mixture],
        start: Mixture,
        discount: float,
        dynamics: ArrayLike | None = None,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        base_reward: float = 0.0,
        exact_reward: Callable[[Floats, Ints], ArrayLike] | None = None,
        action_names: Iterable[Hashable] | None = None,
    ) -> None:
        self.shifts = as_finite(shifts, "shifts")
        if self.shifts.ndim != 2 or not self.shifts.size:
            raise InputError("shifts must be a table with a row for each action")
        self.actions, self.dimensions = self.shifts.shape
        d = self.dimensions
        self.noise = check_covariances(noise, self.actions, d, "noise", singular=True)
        self.dynamics = np.eye(d) if dynamics is None else as_finite(dynamics, "dynamics", (d, d))
        if not isinstance(sensor, Softmax) or sensor.dimensions != d:
            raise InputError(f"sensor must be a Softmax of {d} dimensions")
        if len(reward) != self.actions:
            raise InputError(f"reward has {len(reward)} mixtures for {self.actions} actions")
        self.sensor, self.reward = sensor, tuple(self._mixture(r, "each reward") for r in reward)
        self.start = self.check_belief(start, "start")
        self.low = np.full(d, -np.inf) if low is None else as_numbers(low, "low")
        self.high = np.full(d, np.inf) if high is None else as_numbers(high, "high")
        if not self.low.shape == self.high.shape == (d,) or not (self.low < self.high).all():
            raise InputError(f"low and high must be {d} numbers each, with low below high")
        self.discount, self.exact_reward = check_discount(discount), exact_reward
        self.base_reward = float(as_finite(base_reward, "base_reward", ()))
        self.action_names = Labels("action", self.actions, action_names)
        self.observation_names = sensor.observation_names
        self.observations = len(self.observation_names)

    @property
    def fingerprint(self) -> str:
        """This hash ties a stored policy to the model. It rounds, as computers' sines differ."""
        arrays = [self.shifts, self.noise, self.dynamics, self.low, self.high]
        arrays += [self.sensor.weights, self.sensor.biases]
        arrays += [array for mixture in (self.start, *self.reward) for array in mixture._stack]
        rounded = (array.round(10) + 0.0 for array in arrays)
        return fingerprint(*rounded, self.sensor._classes, self.discount, self.base_reward)

    def check_belief(self, belief: Mixture, name: str = "the belief") -> Mixture:
        """Return the mixture, or raise `InputError` if it is no distribution over the states."""
        if self._mixture(belief, name).weights.min() < 0 or abs(belief.total - 1) > 1e-6:
            raise InputError(f"{name} needs weights from 0 that sum to 1, not to {belief.total:g}")
        return belief

    def reflected(self, states: Floats) -> Floats:
        """Return the states (..., d), reflected back within the walls."""
        states = np.where(states < self.low, 2 * self.low - states, states)
        states = np.where(states > self.high, 2 * self.high - states, states)
        return states.clip(self.low, self.high)

    def rewards(self, states: Floats, actions: Ints) -> Floats:
        """Return the rewards (E,) of action numbers (E,) in states (E, d)."""
        if self.exact_reward:
            given = self.exact_reward(states, actions)
            return as_finite(given, "what exact_reward returns", actions.shape)
        values = np.full(len(actions), self.base_reward)
        for action in np.unique(actions):
            values[actions == action] += self.reward[action].density(states[actions == action])
        return values

    def _mixture(self, given: Mixture, name: str) -> Mixture:
        if not isinstance(given, Mixture) or given.dimensions != self.dimensions:
            raise InputError(f"{name} must be a Mixture of {self.dimensions} dimensions")
        return given


def check_discount(discount: float) -> float:
    """Return the discount, or raise an `InputError` unless it is from 0 to below 1."""
    if not 0 <= discount < 1:
        raise InputError(f"a mixture model needs a discount from 0 to below 1, not {discount}")
    return float(discount)
