"""This module defines the Gaussian mixture that a user sees."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import as_finite
from pomdp_planners.models.mixture.stack import Stack, added
from pomdp_planners.numerics.arrays import Floats


class Mixture:
    """A `Mixture` is a weighted sum of n Gaussians in d dimensions: a belief, reward or value.

    Args:
        weights: (n,), of either sign. A belief's are not negative, and sum to 1.
        means: (n, d).
        covariances: (n, d, d), or one (d, d) for all components.
    """

    def __init__(self, weights: ArrayLike, means: ArrayLike, covariances: ArrayLike) -> None:
        self.weights, self.means = as_finite(weights, "weights"), as_finite(means, "means")
        if self.means.ndim != 2 or not self.means.size or self.weights.shape != (len(self.means),):
            raise InputError(
                "a mixture needs n weights and n rows of means, not the shapes "
                f"{self.weights.shape} and {self.means.shape}"
            )
        self.covariances = check_covariances(covariances, len(self), self.dimensions, "covariances")

    @classmethod
    def _of(cls, stack: Stack, row: int = 0) -> Mixture:
        """Return a row of a stack without its padding. It is not checked again."""
        made, kept = cls.__new__(cls), stack.weights[row] != 0
        kept[0] |= not kept.any()
        made.weights, made.means, made.covariances = stack.take((row, kept))
        return made

    @property
    def _stack(self) -> Stack:
        return Stack(self.weights[None], self.means[None], self.covariances[None])

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        return f"<Mixture of {len(self)} in {self.dimensions} dimensions, total {self.total:g}>"

    @property
    def dimensions(self) -> int:
        """This is d, the length of a state."""
        return self.means.shape[1]

    @property
    def total(self) -> float:
        """This is the mixture's integral, the sum of its weights."""
        return float(self.weights.sum())

    @property
    def mean(self) -> Floats:
        """This is the mean (d,) of the normalised mixture."""
        return self.normalised().weights @ self.means

    @property
    def covariance(self) -> Floats:
        """This is the covariance (d, d) of the normalised mixture as a whole."""
        offsets = self.means - self.mean
        moments = self.covariances + offsets[:, :, None] * offsets[:, None]
        return np.tensordot(self.normalised().weights, moments, 1)

    def normalised(self) -> Mixture:
        """Return the mixture scaled so that its weights sum to 1."""
        if not self.total:
            raise InputError("the mixture's weights sum to 0, so it cannot be normalised")
        return Mixture._of(self._stack.normalised())

    def density(self, points: ArrayLike) -> Floats:
        """Return the mixture's values (...) at points (..., d)."""
        points = as_finite(points, "points")
        self._check_dimensions(points.shape[-1] if points.ndim else 0, "each point")
        flat = points.reshape(-1, self.dimensions)
        values = self._stack.overlaps(flat, np.zeros((*flat.shape, self.dimensions)))
        return values.reshape(points.shape[:-1])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw points (count, d) from the normalised mixture. No weight may be negative."""
        if self.weights.min() < 0:
            raise InputError("a mixture with negative weights cannot be sampled")
        own = self.normalised()
        drawn = rng.choice(len(own), count, p=own.weights)
        noise = rng.normal(size=(count, self.dimensions, 1))
        return own.means[drawn] + (np.linalg.cholesky(own.covariances)[drawn] @ noise)[..., 0]

    def __add__(self, other: Mixture) -> Mixture:
        self._check_dimensions(other.dimensions, "the other mixture")
        return Mixture._of(added([self._stack, other._stack]))

    def __mul__(self, other: Mixture | float) -> Mixture:
        """Return a multiple, or the product of two mixtures, with a component for each pair."""
        if not isinstance(other, Mixture):
            return Mixture(self.weights * other, self.means, self.covariances)
        self._check_dimensions(other.dimensions, "the other mixture")
        each = Stack(self.weights[:, None], self.means[:, None], self.covariances[:, None])
        weights = each.overlaps(other.means, other.covariances) * other.weights
        gains = each.covariances @ np.linalg.inv(each.covariances + other.covariances)
        means = each.means + (gains @ (other.means - each.means)[..., None])[..., 0]
        covariances, d = gains @ other.covariances, self.dimensions
        covariances = (covariances + covariances.swapaxes(2, 3)).reshape(1, -1, d, d) / 2
        return Mixture._of(Stack(weights.reshape(1, -1), means.reshape(1, -1, d), covariances))

    __rmul__ = __mul__

    def inner(self, other: Mixture) -> float:
        """Return the integral of the product of the two mixtures."""
        self._check_dimensions(other.dimensions, "the other mixture")
        return float(self._stack.overlaps(other.means, other.covariances)[0] @ other.weights)

    def square_difference(self, other: Mixture) -> float:
        """Return the integral square difference (Williams and Maybeck 2003)."""
        return max(0.0, self.inner(self) - 2 * self.inner(other) + other.inner(other))

    def predicted(
        self, shift: ArrayLike, noise: ArrayLike, matrix: ArrayLike | None = None
    ) -> Mixture:
        """Return the distribution of `matrix @ s + shift + N(0, noise)`, for s from this one."""
        d = self.dimensions
        step = as_finite(shift, "shift", (d,))
        linear = np.eye(d) if matrix is None else as_finite(matrix, "matrix", (d, d))
        covariance = check_covariances(noise, 1, d, "noise", singular=True)[0]
        return Mixture(*self._stack.moved(linear, step, covariance).take(0))

    def _check_dimensions(self, given: int, what: str) -> None:
        if given != self.dimensions:
            raise InputError(f"{what} has {given} dimensions, not {self.dimensions}")


def check_covariances(
    given: ArrayLike, count: int, d: int, name: str, *, singular: bool = False
) -> Floats:
    """Return checked covariances (count, d, d), from as many or from one (d, d)."""
    matrices = as_finite(given, name)
    if matrices.shape not in ((d, d), (count, d, d)):
        raise InputError(f"{name} has the shape {matrices.shape}, not {(d, d)} or {(count, d, d)}")
    matrices = np.broadcast_to(matrices, (count, d, d))
    symmetric, size = (matrices + matrices.swapaxes(1, 2)) / 2, np.abs(matrices).max(axis=(1, 2))
    least = np.linalg.eigvalsh(symmetric)[:, 0]
    wrong = least < -1e-12 * size if singular else least <= 0
    if (wrong := wrong | (np.abs(symmetric - matrices).max(axis=(1, 2)) > 1e-6 * size)).any():
        kind = "positive semidefinite" if singular else "positive definite"
        raise InputError(f"{name}: matrix {wrong.argmax()} is not symmetric and {kind}")
    return symmetric


def even_cover(low: ArrayLike, high: ArrayLike, counts: ArrayLike) -> Mixture:
    """Return equal Gaussians on a grid, whose sum is nearly uniform over a box."""
    width = np.subtract(high, low) / counts
    cells = np.indices(np.asarray(counts).tolist()).reshape(len(width), -1).T
    weights = np.full(len(cells), 1 / len(cells))
    return Mixture(weights, np.add(low, (cells + 0.5) * width), np.diag((width / 2) ** 2))
