"""This module defines a continuous POMDP with Gaussian noises (Erez and Smart 2010)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.models.base import BaseModel
from pomdp_planners.models.checks import as_finite, as_numbers, as_result
from pomdp_planners.numerics.arrays import Floats, Ints, fingerprint

PROBES = 3

Function = Callable[..., ArrayLike]
STEP = 1e-4  # of central differences
AGREEMENT = 1e-4  # between them and a supplied derivative, as a part of its size


class NotFiniteError(InputError):
    """This is raised when one of the model's functions returns NaN or infinity."""


class DifferentiableModel(BaseModel):
    """This is an undiscounted POMDP with states of D numbers, actions of A and observations of Z.

    Every function works on n rows at once. A matrix is a constant, or a function that gives one for
    each row; a square one may be given as its diagonal.

    Args:
        dynamics: from states (n, D) and actions (n, A) to the next states, before their noise.
        motion_noise: the covariance (D, D) of that noise, by states and actions.
        observation: from states to observations (n, Z), before their noise.
        observation_noise: its covariance (Z, Z), by the new states and the actions.
        reward: from states, actions and the steps' numbers (n,) to rewards (n,).
        final_reward: from the last states to rewards (n,).
        start_mean, start_covariance: (D,) and (D, D), the first belief.
        horizon: the number of steps.
        low, high: (A,), the limits of an action, which may be infinite.
        constraint: from states to (n,), which the world keeps from falling below 0.
        dynamics_jacobian: (D, D), by states and actions. Finite differences stand in for it, and
            for `observation_jacobian` (Z, D) and `constraint_gradient` (D,), which are by states.
        expected_reward, expected_final_reward: the rewards' means in closed form, from means and
            variances (n, D) in place of states. Otherwise sigma points give them.
        covariance: "full", "diagonal", or lists of the dimensions that are planned as correlated.
        isotropic: each such block is planned as one variance.
        guess: (horizon, A), the actions to begin from.
        name: tells this model's stored policies from another's.

    Raises:
        InputError: naming the function at fault.
    """

    discount = 1.0
    _fixed_horizon = True

    def __init__(
        self,
        *,
        dynamics: Function,
        motion_noise: Function | ArrayLike,
        observation: Function,
        observation_noise: Function | ArrayLike,
        reward: Function,
        final_reward: Function,
        start_mean: ArrayLike,
        start_covariance: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        horizon: int,
        constraint: Function | None = None,
        dynamics_jacobian: Function | ArrayLike | None = None,
        observation_jacobian: Function | ArrayLike | None = None,
        constraint_gradient: Function | None = None,
        expected_reward: Function | None = None,
        expected_final_reward: Function | None = None,
        covariance: str | Sequence[Sequence[int]] = "full",
        isotropic: bool = False,
        guess: ArrayLike | None = None,
        name: str = "",
    ) -> None:
        self._given: dict[str, Any] = {
            "dynamics": dynamics,
            "motion_noise": motion_noise,
            "observation": observation,
            "observation_noise": observation_noise,
            "reward": reward,
            "final_reward": final_reward,
            "constraint": constraint,
            "dynamics_jacobian": dynamics_jacobian,
            "observation_jacobian": observation_jacobian,
            "constraint_gradient": constraint_gradient,
            "expected_reward": expected_reward,
            "expected_final_reward": expected_final_reward,
        }
        self._constants: dict[str, Floats] = {}
        self.start_mean = as_finite(start_mean, "start_mean")
        self.low, self.high = as_numbers(low, "low"), as_numbers(high, "high")
        if self.start_mean.ndim != 1 or not self.start_mean.size:
            raise InputError("start_mean must be a list of numbers")
        alike = self.low.ndim == 1 and self.high.shape == self.low.shape
        if not (alike and (self.low < self.high).all()):
            raise InputError("low and high must be lists of equal length, with low below high")
        if horizon < 1:
            raise InputError(f"the horizon must be at least 1, not {horizon}")
        self.dimensions, self.horizon, self.name = len(self.start_mean), int(horizon), name
        self._given["start_covariance"], size = start_covariance, (self.dimensions,) * 2
        matrices = self.matrix("start_covariance", size, self.start_mean[None])
        self.start_covariance = square(matrices)[0]
        _check_covariance(self.start_covariance[None], "start_covariance")
        shape = self.horizon, len(self.low)
        given = np.zeros(shape) if guess is None else as_finite(guess, "guess", shape)
        self.guess = given.clip(self.low, self.high)
        self.slots = _covariance_slots(covariance, self.dimensions, isotropic)
        self.constrained = constraint is not None
        self.easier: tuple[DifferentiableModel, ...] = ()
        self.readings = np.size(observation(self.start_mean[None]))
        self._probe()

    @property
    def fingerprint(self) -> str:
        """This hash of the name and the sizes ties a stored policy to the model."""
        return fingerprint(self.name, self.dimensions, self.readings, self.guess.shape)

    def has(self, name: str) -> bool:
        """Return whether the optional function of this name, such as "constraint", was given."""
        return self._given[name] is not None

    def call(self, name: str, shape: tuple[int, ...] | None, *arguments: Any) -> Floats:
        """Call the user's function `name`, and check that each row of its result has this shape."""
        values = as_result(self._given[name](*arguments), f"{name}'s result")
        wanted = len(arguments[0]), *(values.shape[1:] if shape is None else shape)
        if values.shape != wanted:
            raise InputError(f"{name} returned the shape {values.shape}, not {wanted}")
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise NotFiniteError(f"{name} returned NaN or infinity at {arguments[0][row]}")
        return values

    def matrix(self, name: str, shape: tuple[int, int], *arguments: Floats) -> Floats:
        """Return the matrix `name` as (n or 1, rows, columns), or as diagonals (n or 1, rows)."""
        if callable(given := self._given[name]):
            values = self.call(name, None, *arguments)
        elif name in self._constants:
            return self._constants[name]
        else:
            values = np.ascontiguousarray(as_finite(given, name)[None])
        if values.shape[1:] != shape and values.shape[1:] * 2 != shape:
            raise InputError(
                f"{name} has the shape {values.shape[1:]}, not {shape} or its diagonal"
            )
        if not callable(given):
            self._constants[name] = values
        return values

    def moved(self, states: Floats, actions: Floats) -> Floats:
        """Return the next states (n, D), before their noise."""
        return self.call("dynamics", (self.dimensions,), states, actions)

    def seen(self, states: Floats) -> Floats:
        """Return the observations (n, Z) of the states, before their noise."""
        return self.call("observation", (self.readings,), states)

    def motion_noise(self, states: Floats, actions: Floats) -> Floats:
        """Return the covariances of the motion's noise, shaped as by `matrix`."""
        return self.matrix("motion_noise", (self.dimensions,) * 2, states, actions)

    def observation_noise(self, moved: Floats, actions: Floats) -> Floats:
        """Return the covariances of the observation's noise at `moved`, shaped as by `matrix`."""
        return self.matrix("observation_noise", (self.readings,) * 2, moved, actions)

    def noises(self, states: Floats, moved: Floats, actions: Floats) -> tuple[Floats, Floats]:
        """Return both covariances of a step from `states` to `moved`: of motion and observation."""
        return self.motion_noise(states, actions), self.observation_noise(moved, actions)

    def jacobians(self, states: Floats, moved: Floats, actions: Floats) -> tuple[Floats, Floats]:
        """Return the Jacobians of the dynamics at `states` and of the observation at `moved`."""
        size = self.dimensions
        return (
            self.matrix("dynamics_jacobian", (size, size), states, actions)
            if self.has("dynamics_jacobian")
            else differences(self.moved, states, actions),
            self.matrix("observation_jacobian", (self.readings, size), moved)
            if self.has("observation_jacobian")
            else differences(self.seen, moved),
        )

    def slack(self, states: Floats) -> tuple[Floats, Floats]:
        """Return the constraint's value (n,) and its gradient (n, D)."""
        values = self.call("constraint", (), states)
        if self.has("constraint_gradient"):
            return values, self.call("constraint_gradient", (self.dimensions,), states)
        return values, differences(lambda s: self.call("constraint", (), s)[:, None], states)[:, 0]

    def held(self, states: Floats) -> Floats:
        """Return the states (n, D), with those that break the constraint projected onto it."""
        for _ in range(2 if self.constrained else 0):
            values, gradients = self.slack(states)
            steps = values.clip(max=0) / (np.sum(gradients**2, axis=1) + 1e-300)
            states = states - gradients * steps[:, None]
        return states

    def check_derivatives(self, states: ArrayLike | None = None, seed: int = 0) -> None:
        """Check the supplied derivatives by finite differences, by default near the start."""
        rng = np.random.default_rng(seed)
        near = rng.multivariate_normal(self.start_mean, self.start_covariance, 20)
        points = near if states is None else as_finite(states, "states").reshape(-1, near.shape[1])
        low, high = self.low.clip(-1), self.high.clip(max=1)
        actions = rng.uniform(low, high, (len(points), len(low)))
        names = "dynamics_jacobian", "observation_jacobian", "constraint_gradient"
        numerical = copy(self)
        numerical._given = self._given | dict.fromkeys(names)

        def every(model: DifferentiableModel) -> list[Floats]:
            matrices = map(square, model.jacobians(points, points, actions))
            return [*matrices, *(model.slack(points)[1:] if self.constrained else ())]

        for name, supplied, estimated in zip(names, every(self), every(numerical), strict=False):
            _check_agreement(name, supplied, estimated, points)

    def _probe(self) -> None:
        # With as many rows as dimensions, a matrix could pass for a batch of diagonals.
        count = next(n for n in range(PROBES, 9) if n not in (self.dimensions, self.readings))
        states, actions = np.tile(self.start_mean, (count, 1)), np.tile(self.guess[0], (count, 1))
        moved = self.moved(states, actions)
        self.seen(moved)
        self.jacobians(states, moved, actions)
        _check_covariance(square(self.motion_noise(states, actions)), "motion_noise")
        _check_covariance(square(self.observation_noise(moved, actions)), "observation_noise")
        self.call("reward", (), states, actions, np.zeros(count, int))
        self.call("final_reward", (), states)
        if self.constrained:
            self.slack(states)


def continuation(
    make: Callable[[Any], DifferentiableModel], values: Sequence[Any]
) -> DifferentiableModel:
    """Return `make(values[-1])`, which is solved by way of the other values' models, in order."""
    models = [make(value) for value in values]
    if not models or any(model.guess.shape != models[0].guess.shape for model in models):
        raise InputError("a continuation needs models with one horizon and one size of action")
    models[-1].easier = tuple(models[:-1])
    return models[-1]


def square(matrices: Floats) -> Floats:
    """Return diagonals (n, k) as matrices (n, k, k), and matrices as they are."""
    return matrices[:, :, None] * np.eye(matrices.shape[1]) if matrices.ndim == 2 else matrices


def _check_covariance(matrices: Floats, name: str) -> None:
    symmetric = np.allclose(matrices, matrices.swapaxes(1, 2))
    if not symmetric or np.linalg.eigvalsh(matrices).min() < -1e-9 * np.abs(matrices).max():
        raise InputError(f"{name} must be symmetric and positive semidefinite")


def _covariance_slots(blocks: str | Sequence[Sequence[int]], size: int, isotropic: bool) -> Ints:
    """Return (D, D): which number of a belief holds each covariance entry, or -1 for none."""
    named: dict[str, Sequence[Sequence[int]]] = {
        "full": [range(size)],
        "diagonal": [[d] for d in range(size)],
    }
    groups = named.get(blocks, []) if isinstance(blocks, str) else blocks
    if sorted(d for group in groups for d in group) != list(range(size)):
        raise InputError("covariance must be full, diagonal, or lists with each dimension once")
    slots = np.full((size, size), -1)
    for group in map(list, groups):
        if isotropic:
            slots[group, group] = slots.max() + 1
        else:
            for i, j in combinations_with_replacement(group, 2):
                slots[i, j] = slots[j, i] = slots.max() + 1
    return slots


def differences(function: Callable[..., Floats], states: Floats, *fixed: Floats) -> Floats:
    """Return the Jacobians (n, k, D) by `states` (n, D) of `function(states, *fixed)` (n, k)."""
    count, size = states.shape
    shifted = states[:, None] + STEP * np.vstack([np.eye(size), -np.eye(size)])
    values = function(shifted.reshape(-1, size), *(row.repeat(2 * size, axis=0) for row in fixed))
    ahead, behind = values.reshape(count, 2, size, -1).transpose(1, 0, 3, 2)
    return np.ascontiguousarray((ahead - behind) / (2 * STEP))


def _check_agreement(name: str, supplied: Floats, estimated: Floats, states: Floats) -> None:
    """Raise an `InputError` that locates the worst entry, if a supplied derivative is wrong."""
    errors = np.abs(estimated - supplied)
    if errors.max() > AGREEMENT * max(np.abs(estimated).max(), 1e-3):
        row, *entry = np.unravel_index(errors.argmax(), errors.shape)
        raise InputError(
            f"{name} is off by {errors.max():.3g} in entry {list(map(int, entry))} at "
            f"{states[row]}, against finite differences"
        )
