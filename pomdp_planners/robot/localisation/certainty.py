"""This module says how sure a belief is of the robot's position."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.robot.signals import PoseBelief

DIRECTIONS = 720


def deviation(belief: PoseBelief) -> float:
    """Return the deviation about the heaviest hypothesis, along the axis where it is greatest."""
    moments = np.zeros((2, 2))
    for weight, pose, covariance in belief.hypotheses:
        offset = np.subtract(pose[:2], belief.pose[:2])
        moments += weight * (covariance[:2, :2] + np.outer(offset, offset))
    return math.sqrt(max(np.linalg.eigvalsh(moments)[-1], 0.0))


def chance_within(belief: PoseBelief, place: tuple[float, float], radius: float) -> float:
    """Return the chance that the robot is within `radius` of a place.

    Each Gaussian is integrated along rays from its mean, which is exact between a ray's two
    crossings of the circle.
    """
    angles = (np.arange(DIRECTIONS) + 0.5) * math.tau / DIRECTIONS
    total, circle = 0.0, np.stack([np.cos(angles), np.sin(angles)])
    for weight, pose, covariance in belief.hypotheses:
        variances, axes = np.linalg.eigh(covariance[:2, :2])
        rays = axes * np.sqrt(variances.clip(1e-12)) @ circle
        offset, squares = np.subtract(place, pose[:2]), (rays**2).sum(axis=0)
        middle = offset @ rays / squares
        half = np.sqrt((middle**2 - (offset @ offset - radius**2) / squares).clip(0))
        near, far = (middle - half).clip(0), (middle + half).clip(0)
        total += weight * float(np.mean(np.exp(-(near**2) / 2) - np.exp(-(far**2) / 2)))
    return (1 - belief.lost) * total
