"""Exact value iteration on alpha vectors, by incremental pruning with convex hulls."""

import numpy as np
from scipy.spatial import ConvexHull
from small_models import dense


def pruned(vectors):
    """The vectors that are best at some belief: the hull's vertices that face the positive side."""
    vectors = np.unique(vectors.round(6), axis=0)
    depth = 1000 * (np.ptp(vectors) + 1)
    below = vectors.min(axis=0) - depth * np.vstack(
        [np.eye(vectors.shape[1]), np.ones(vectors.shape[1])]
    )
    vertices = ConvexHull(np.vstack([vectors, below]), qhull_options="Qt Q12 E1e-6").vertices
    return vectors[vertices[vertices < len(vectors)]]


def exact_vectors(model, steps):
    """The value function of so many steps, and the most that the later steps can change it by."""
    vectors = np.zeros((1, model.states))
    for _ in range(steps):
        plans = []
        for reward, transition, sensor in zip(model.reward.T, *dense(model), strict=True):
            sums = reward[None]
            for likelihood in sensor.T:
                futures = pruned(model.discount * (vectors * likelihood) @ transition.T)
                sums = pruned((sums[:, None] + futures).reshape(-1, model.states))
            plans.append(sums)
        vectors = pruned(np.vstack(plans))
    return vectors, model.discount**steps * np.abs(model.reward).max() / (1 - model.discount)
