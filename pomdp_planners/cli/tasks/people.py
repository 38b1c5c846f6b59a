"""What the commands share for the tasks that have a person in them."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pomdp_planners.cli.report import Answer
from pomdp_planners.errors import InputError
from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.sim.intercept_trials import PursuitTrial
from pomdp_planners.sim.search_trials import SearchTrial, summarise_searches
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import BLOCKING, OccupancyGrid


def given_person(arguments: Namespace, grid: OccupancyGrid) -> Point | None:
    person = arguments.person and tuple(arguments.person)
    if person and not 0 <= grid.at(person, outside=-1) < BLOCKING:
        raise InputError(f"--person {person[0]:g} {person[1]:g} is not in the map's free space")
    return person


def out_of_range(
    floor: ReachableFloor,
    prior: Mapping[str, float],
    detector: DetectorSpec,
    start: Pose,
    rng: np.random.Generator,
) -> Point:
    """A place by the prior that leaves something to search for, if the home is large enough."""
    far = np.hypot(*(floor.points - start[:2]).T) > 1.5 * detector.range
    chances = floor.by_spot(floor.prior(prior)) * (far + 1e-9)
    x, y = rng.choice(floor.points, p=chances / chances.sum()).tolist()
    return x, y


def sighting_of(message: Any) -> Sighting:
    """From a `PointStamped`."""
    stamp = message.header.stamp
    return Sighting(stamp.sec + 1e-9 * stamp.nanosec, message.point.x, message.point.y)


def tell_episodes(trials: Sequence[SearchTrial | PursuitTrial], verb: str) -> Answer:
    data = summarise_searches(trials)
    lines = [
        f"The person was {verb} in {data['success_rate']:.1%} of {len(trials)} episodes, with "
        f"{data['contacts']} contacts, in {data['mean_time']:.1f} s on average.",
        *(f"Failed after {f['seconds']:.0f} s: {f['message']}" for f in data["failures"]),
    ]
    return Answer(data, "\n".join(lines), failed=not data["success_rate"])
