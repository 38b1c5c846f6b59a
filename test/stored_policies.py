"""The policies that the first release stored, one of each kind, and a way to run each.

Later releases must open these very files, so never make them anew: add others beside them.
`solve` and `convert` wrote those for models, with small work limits. The two for a map are for the
bathroom of `house` and the hall before it. The larger ones were packed by `np.savez_compressed`.
"""

from functools import cache
from pathlib import Path

import numpy as np

from pomdp_planners import Mixture, load_policy
from pomdp_planners.catalog import open_model
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.robot.driving.storage import load_navigation
from pomdp_planners.tasks.search.room_selector import RoomSelector
from pomdp_planners.tasks.search.storage import load_search

FOLDER = Path(__file__).parent / "releases" / "9125eec" / "policies"
DOMAINS = {
    "alpha_vectors": "tiger",
    "graph": "tiger",
    "controller": "tiger",
    "continuous_actions": "continuous-navigation",
    "mixtures": "colinear",
    "particle_graph": "corridor",
    "regions": "rooms",
    "feedback": "planar-navigation",
}
NAMES = [*DOMAINS, "navigation", "search"]


@cache
def model_of(name):
    return open_model(DOMAINS[name])


def load(name, path=None):
    path = path or FOLDER / f"{name}.npz"
    if name in DOMAINS:
        return load_policy(path, model_of(name))
    return load_search(path) if name == "search" else load_navigation(path)


def route_from_the_hall(policy):
    return PolicyRoutePlanner(policy).route(Mixture([1], [(8.2, 4.4)], 0.01 * np.eye(2)), 30, None)


def first_room(plan, chances):
    return RoomSelector(plan, np.random.default_rng(0)).choose(np.array(chances), False)
