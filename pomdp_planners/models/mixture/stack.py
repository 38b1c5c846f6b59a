"""This module batches Gaussian mixtures, so that each operation is one call for them all."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.numerics.small_matrices import factorise, whiten

FAR = 1400.0  # a squared Mahalanobis distance at which a density underflows


class Stack(NamedTuple):
    """A `Stack` is B mixtures of up to n components in d dimensions. A weight of 0 is padding."""

    weights: Floats  # (B, n)
    means: Floats  # (B, n, d)
    covariances: Floats  # (B, n, d, d)

    def take(self, rows: Any) -> Stack:
        """Index the weights, means and covariances alike."""
        return Stack(*(array[rows] for array in self))

    def scaled(self, factors: Floats | float) -> Stack:
        """Return the mixtures with their weights multiplied by these factors."""
        return self._replace(weights=self.weights * factors)

    def normalised(self) -> Stack:
        """Return the mixtures scaled so that each one's weights sum to 1."""
        return self._replace(weights=self.weights / self.weights.sum(axis=1, keepdims=True))

    def moved(self, matrix: Floats, shift: Floats, noise: Floats) -> Stack:
        """Return the mixtures after s' = matrix s + shift + noise. The last two may vary by row."""
        shift, noise = shift[..., None, :], noise[..., None, :, :]
        if np.array_equal(matrix, np.eye(len(matrix))):
            return Stack(self.weights, self.means + shift, self.covariances + noise)
        covariances = matrix @ self.covariances @ matrix.T + noise
        return Stack(self.weights, self.means @ matrix.T + shift, covariances)

    def packed(self) -> Stack:
        """Return the same mixtures with as little padding as will do."""
        width = max(1, np.count_nonzero(self.weights, axis=1).max())
        order = np.argsort(self.weights == 0, axis=1, kind="stable")[:, :width]
        return self.take((np.arange(len(order))[:, None], order))

    def overlaps(self, means: Floats, covariances: Floats) -> Floats:
        """Return the integral (B, N) of each mixture times each of N Gaussians.

        This is equation 8 of Burks and Ahmed (2017).
        """
        out, d = np.zeros((len(self.weights), len(means))), means.shape[1]
        _overlaps(*map(c_order, (*self, means, covariances, np.empty((d, d)), np.empty(d), out)))
        return out

    def inner(self, other: Stack) -> Floats:
        """Return the integral (B, B') of each mixture times each of the other's."""
        rows, columns = np.nonzero(other.weights)
        each = self.overlaps(other.means[rows, columns], other.covariances[rows, columns])
        weights = np.zeros((len(rows), len(other.weights)))
        weights[np.arange(len(rows)), rows] = other.weights[rows, columns]
        return each @ weights


def c_order(array: Floats) -> Floats:
    """Return the array in the one layout that the kernels are compiled for."""
    return np.require(array, float, ["C", "W"])


def added(stacks: Sequence[Stack]) -> Stack:
    """Return the sum of the stacks' mixtures, row by row."""
    return Stack(*(np.concatenate(arrays, axis=1) for arrays in zip(*stacks, strict=True)))


def stacked(stacks: Sequence[Stack]) -> Stack:
    """Return one stack of all their rows, padded to the widest."""
    width = max(stack.weights.shape[1] for stack in stacks)
    padded = []
    for stack in stacks:
        columns = np.arange(width)
        filled = stack.take((slice(None), columns % stack.weights.shape[1]))
        padded.append(filled.scaled(1.0 * (columns < stack.weights.shape[1])))
    return Stack(*(np.concatenate(arrays) for arrays in zip(*padded, strict=True)))


@kernel
def _overlaps(
    weights: Floats,
    means: Floats,
    covariances: Floats,
    centres: Floats,
    others: Floats,
    matrix: Floats,
    offset: Floats,
    out: Floats,
) -> None:
    d = len(offset)
    for row in range(weights.shape[0]):
        for i in range(weights.shape[1]):
            if weights[row, i] == 0:
                continue
            weight = weights[row, i] / math.tau ** (d / 2)
            mean, covariance = means[row, i], covariances[row, i]
            for k in range(len(centres)):
                if d == 2:
                    x, y = mean[0] - centres[k, 0], mean[1] - centres[k, 1]
                    xx, yy = covariance[0, 0] + others[k, 0, 0], covariance[1, 1] + others[k, 1, 1]
                    xy = covariance[1, 0] + others[k, 1, 0]
                    scale = 1 / math.sqrt(xx * yy - xy * xy)
                    squares = (yy * x * x - 2 * xy * x * y + xx * y * y) * scale * scale
                else:
                    for a in range(d):
                        offset[a] = mean[a] - centres[k, a]
                        for b in range(a + 1):
                            matrix[a, b] = covariance[a, b] + others[k, a, b]
                    scale = 1 / factorise(matrix)
                    squares = whiten(matrix, offset)
                if squares < FAR:
                    out[row, k] += weight * scale * math.exp(-0.5 * squares)
