"""This module is Tiger (Kaelbling, Littman and Cassandra 1998)."""

from __future__ import annotations

import numpy as np

from pomdp_planners.models.tabular import TabularModel


def tiger() -> TabularModel:
    """Return the problem of two doors: listen for the tiger, and then open the other one."""
    anew = np.full((2, 2), 0.5)
    return TabularModel(
        transition=[np.eye(2), anew, anew],
        observation=[[[0.85, 0.15], [0.15, 0.85]], anew, anew],
        reward=[[-1, -100, 10], [-1, 10, -100]],
        discount=0.95,
        state_names=["tiger-left", "tiger-right"],
        action_names=["listen", "open-left", "open-right"],
        observation_names=["hear-left", "hear-right"],
    )
