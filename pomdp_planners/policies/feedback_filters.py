"""This module holds the filters that a feedback policy runs on. Each follows n episodes."""

from __future__ import annotations

import numpy as np

from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.beliefs.particles import systematic
from pomdp_planners.models.differentiable import DifferentiableModel, square
from pomdp_planners.numerics.arrays import Floats

TOUCHING = 1e-6  # a particle this near the constraint is in contact
FEW = 2.0  # particles' worth of weight, from which the other side of a constraint borrows


def noise(covariances: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw Gaussian noise (n, k) with the covariances (n or 1, k, k), or with their diagonals."""
    draws = rng.standard_normal(shape)
    if covariances.ndim == 2:
        return draws * np.sqrt(covariances)
    variances, axes = np.linalg.eigh(covariances)
    return (axes @ (draws * np.sqrt(variances.clip(0)))[..., None])[..., 0]


def drawn(
    model: DifferentiableModel,
    mean: Floats,
    covariance: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Draw states (count, D) from a Gaussian, and move them to where the constraint holds."""
    return model.held(mean + noise(covariance[None], (count, len(mean)), rng))


def stepped(
    model: DifferentiableModel, states: Floats, actions: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the next states (n, D), with the model's motion noise and within its constraint."""
    covariance = model.motion_noise(states, actions)
    return model.held(model.moved(states, actions) + noise(covariance, states.shape, rng))


def observed(
    model: DifferentiableModel, states: Floats, actions: Floats, rng: np.random.Generator
) -> Floats:
    """Draw a noisy observation (n, Z) of each state that an action has led to."""
    seen = model.seen(states)
    return seen + noise(model.observation_noise(states, actions), seen.shape, rng)


class Kalman:
    """This extended Kalman filter is the planner's own update, with the real observations."""

    def __init__(self, space: BeliefSpace, mean: Floats, covariance: Floats, episodes: int) -> None:
        self._space = space
        self.beliefs = np.tile(space.belief_of(mean, covariance), (episodes, 1))

    def update(self, actions: Floats, observations: Floats) -> None:
        """Take in each episode's action (n, A) and observation (n, Z)."""
        self.beliefs = self._space.step(self.beliefs, actions, observations)


class Bootstrap:
    """This bootstrap particle filter gives its particles' moments as the belief."""

    def __init__(
        self, space: BeliefSpace, states: Floats, episodes: int, rng: np.random.Generator
    ) -> None:
        self._model, self._layout, self._rng = space.model, space.layout, rng
        self._states: Floats = np.tile(states, (episodes, 1, 1))
        self._weights: Floats = np.full(self._states.shape[:2], 1 / len(states))

    @property
    def beliefs(self) -> Floats:
        """These are the particles' moments (n, B), laid out as the planner's beliefs are."""
        states, weights = self._states, self._weights
        if not self._layout.contact:
            return self._layout.join(*_moments(states, weights))
        slack = self._model.slack(states.reshape(-1, states.shape[2]))[0].reshape(weights.shape)
        sides = np.stack([slack > TOUCHING, slack <= TOUCHING], axis=1) * weights[:, None]
        sides += weights[:, None] * FEW / weights.shape[1] ** 2
        odds = np.log(sides[:, 0].sum(axis=1) / sides[:, 1].sum(axis=1))
        moments = _moments(states.repeat(2, 0), sides.reshape(2 * len(odds), -1))
        return self._layout.join(*moments, odds)

    def update(self, actions: Floats, observations: Floats) -> None:
        """Move and weight each episode's particles, and resample where few carry the weight."""
        model, (episodes, count, size) = self._model, self._states.shape
        actions = actions.repeat(count, axis=0)
        states = stepped(model, self._states.reshape(-1, size), actions, self._rng)
        innovations = observations.repeat(count, 0) - model.seen(states)
        covariance = model.observation_noise(states, actions)
        if covariance.ndim == 2:
            variances = covariance + 1e-12
            fits = np.sum(innovations**2 / variances + np.log(variances), axis=1)
        else:
            covariance = square(covariance) + 1e-12 * np.eye(model.readings)
            scaled = (np.linalg.inv(covariance) @ innovations[..., None])[..., 0]
            fits = np.sum(innovations * scaled, axis=1) + np.linalg.slogdet(covariance)[1]
        logs = np.log(self._weights + 1e-300) - fits.reshape(episodes, count) / 2
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        self._states = states.reshape(-1, count, size)
        self._weights = weights / weights.sum(1)[:, None]
        for row in np.flatnonzero(np.sum(self._weights**2, axis=1) > 2 / count):
            self._states[row] = self._states[row, systematic(self._weights[row], count, self._rng)]
            self._weights[row] = 1 / count


def _moments(states: Floats, weights: Floats) -> tuple[Floats, Floats]:
    shares = (weights / weights.sum(axis=1, keepdims=True))[:, None]
    offsets = states - (means := shares @ states)
    return means[:, 0], offsets.swapaxes(1, 2) * shares @ offsets
