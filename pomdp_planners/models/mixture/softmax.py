"""This module models words such as "north" or "near" (Burks and Ahmed 2017, section III)."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import as_finite
from pomdp_planners.models.labels import Labels
from pomdp_planners.numerics.arrays import Floats

COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


class Softmax:
    """A `Softmax` is a sensor: p(class c | s) is proportional to exp(weights[c] @ s + biases[c]).

    A builder's `steepness` is how fast the log-odds change across a border, for a unit of distance.

    Args:
        weights, biases: (m, d) and (m,), for m classes and states of d numbers.
        labels: each class's observation, by default its own number. Classes that share a label make
            a multimodal softmax, whose region need not be convex.
    """

    def __init__(
        self, weights: ArrayLike, biases: ArrayLike, labels: Iterable[Hashable] | None = None
    ) -> None:
        self.weights = as_finite(weights, "weights")
        if self.weights.ndim != 2 or not self.weights.size:
            raise InputError("a softmax's weights must be a table with a row for each class")
        self.biases = as_finite(biases, "biases", (len(self.weights),))
        self.labels = tuple(range(len(self.biases)) if labels is None else labels)
        if len(self.labels) != len(self.biases):
            raise InputError(f"{len(self.labels)} labels are given for {len(self.biases)} classes")
        distinct = list(dict.fromkeys(self.labels))
        self.observation_names = Labels("observation", len(distinct), distinct)
        self._members = np.array([[own == name for own in self.labels] for name in distinct])
        # (O, c): each observation's classes, padded with -1
        order = np.argsort(~self._members, axis=1, kind="stable")
        order[~np.take_along_axis(self._members, order, axis=1)] = -1
        self._classes = order[:, : self._members.sum(axis=1).max()]
        # (d, r): the only directions that matter, since a common weight cancels
        _, sizes, directions = np.linalg.svd(self.weights - self.weights.mean(axis=0))
        self._directions = directions[: max(1, int((sizes > 1e-10 * sizes[0]).sum()))].T

    @property
    def dimensions(self) -> int:
        """This is d, the length of a state."""
        return self.weights.shape[1]

    def probabilities(self, states: ArrayLike) -> Floats:
        """Return the chances (..., O) of the `observation_names` at states (..., d)."""
        states = as_finite(states, "states")
        if states.shape[-1:] != (self.dimensions,):
            raise InputError(f"each state must have {self.dimensions} dimensions")
        logits = states @ self.weights.T + self.biases
        odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return odds @ self._members.T / odds.sum(axis=-1, keepdims=True)

    def of(self, matrix: ArrayLike, offset: ArrayLike | None = None) -> Softmax:
        """Return this sensor applied to `matrix @ s + offset`, such as a part of the state."""
        matrix, d = as_finite(matrix, "matrix"), self.dimensions
        if matrix.ndim != 2 or len(matrix) != d:
            raise InputError(f"the matrix must have {d} rows")
        offset = np.zeros(d) if offset is None else as_finite(offset, "offset", (d,))
        return Softmax(self.weights @ matrix, self.biases + self.weights @ offset, self.labels)

    @classmethod
    def bearings(
        cls,
        origin: ArrayLike = (0, 0),
        *,
        names: Sequence[Hashable] = COMPASS[::2],
        heading: float = 0.0,
        near: float | None = None,
        steepness: float = 2.0,
    ) -> Softmax:
        """Make equal sectors, anticlockwise from `heading`, and within `near` the class "near"."""
        normals = _steep(steepness) * compass(len(names), heading)
        biases = -normals @ as_finite(origin, "origin", (2,))
        if near is None:
            return cls(normals, biases, names)
        return cls([*normals, (0, 0)], [*biases, steepness * near], [*names, "near"])

    @classmethod
    def near(cls, centre: ArrayLike, radius: float, *, steepness: float = 4.0) -> Softmax:
        """Make the observations "near" and "far", either side of an octagon round the centre."""
        return cls.bearings(centre, names=["far"] * 8, near=radius, steepness=steepness)

    @classmethod
    def outline(cls, corners: ArrayLike, *, steepness: float = 4.0) -> Softmax:
        """Make the observations "inside" and "outside" of the convex hull of corners (k, d).

        Each face has a class, whose weights are its normal (Sweet and Ahmed 2016).
        """
        from scipy.spatial import ConvexHull, QhullError

        try:
            faces = np.unique(ConvexHull(as_finite(corners, "corners")).equations.round(12), axis=0)
        except (QhullError, ValueError, IndexError) as error:
            raise InputError("an outline needs finite corners that enclose an area") from error
        faces = np.vstack([np.zeros(faces.shape[1]), _steep(steepness) * faces])
        return cls(faces[:, :-1], faces[:, -1], ["inside"] + ["outside"] * (len(faces) - 1))


def compass(count: int, heading: float = 0.0) -> Floats:
    """Return evenly spaced unit vectors (count, 2), anticlockwise from the heading."""
    angles = heading + np.arange(count) * math.tau / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _steep(steepness: float) -> float:
    if not 0 < steepness < math.inf:
        raise InputError(f"steepness must be above 0, not {steepness}")
    return steepness
