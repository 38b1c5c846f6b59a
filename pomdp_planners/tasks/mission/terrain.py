"""This module puts a scenario on a map: what a move hits and earns, and what the ranges read."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from skimage.draw import polygon2mask

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.tasks.mission.scenario import TASKS, Scenario
from pomdp_planners.world.clearance import Field, distance_and_gradient
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.rays import visibility_polygons

GOAL_REWARD = 1000.0  # a crash costs as much
SEEN, MOTION = -10.0, {"exposure": 0.0, "rescue": -1.0}  # a step's reward: per observer, and always
RAYS = 1440
POSITION_ERROR = (
    0.1  # m by which the robot may miss the place where it is taken to read its sensors
)
OUTLIER = 1e-9  # the least likelihood, so that no reading rules the truth out for good
CRASH, GOAL = -1, 1
# The car's actions, in half turns.
TURNS = {"ahead": 0.0, "left": 0.5, "right": -0.5, "hard left": 1.0, "hard right": -1.0}
SAMPLES = 6  # points of a move at which it is judged


class Rules(NamedTuple):
    """`Rules` are a terrain for kernels. `watched` and `present` have a bit for each site."""

    field: Field
    frame: tuple[float, float, float, float]  # the cells' corner; cos and sin over their size
    watched: Ints  # by cell, the sites that see it
    sites: Floats  # (k, 2)
    goals: Floats  # (cases, 2)
    present: Ints  # (cases,): the occupied sites
    wall: float  # the least clearance
    radius: float
    goal_radius: float


class PathScore(NamedTuple):
    """A `PathScore` says how a path went, up to its `ending`: CRASH, GOAL or 0."""

    ending: int
    reward: float  # discounted by the distance driven
    length: float
    observed: float  # the share of that length


class Terrain:
    """A `Terrain` is a scenario on a map. A goal or site that does not fit is an `InputError`."""

    def __init__(self, scenario: Scenario, space: DrivableSpace) -> None:
        self.scenario, self.space, options = scenario, space, scenario.options
        for goal in scenario.goals:
            space.goal_point(*goal)
        for x, y in scenario.sites:
            if not space.clearance.walls.at(x, y) > 0:
                what = TASKS[scenario.task]
                raise InputError(f"({x:g}, {y:g}) of the {what} is not in the map's free space")
        raster, cases = space.raster, scenario.cases
        watched = np.zeros(raster.cells.shape, np.uint16)
        for bit, polygon in enumerate(self.polygons):
            inside = polygon2mask(watched.shape, raster.to_cells(polygon)[:, ::-1] - 0.5)
            watched[inside] |= np.uint16(1 << bit)
        x, y, yaw = raster.origin
        self.rules = Rules(
            space.clearance.field,
            (x, y, math.cos(yaw) / raster.resolution, math.sin(yaw) / raster.resolution),
            watched,
            np.array(scenario.sites, float).reshape(-1, 2),
            np.array([scenario.goals[goal] for goal, _ in cases], float),
            np.array([sum(1 << site for site in sites) for _, sites in cases]),
            float(space.robot.radius),
            options.radius,
            options.goal_radius,
        )

    @cached_property
    def polygons(self) -> list[Floats]:
        """These are the visibility polygons (n, 2) of the observers' sites."""
        scenario, sites = self.scenario, np.array(self.scenario.sites, float)
        if scenario.task != "exposure" or not scenario.sites:
            return []
        return list(visibility_polygons(self.space.grid, sites, RAYS, scenario.options.sight))

    def ranges(self, points: Floats, cases: Ints) -> Floats:
        """Return the ranges (n, 2) to the nearest occupied site and a hidden goal; 0 for none."""
        ranges = np.empty((len(cases), 2))
        _ranges(self.rules, np.ascontiguousarray(points), cases, ranges)
        ranges[:, 1] *= self.scenario.task == "rescue"
        return ranges

    def read(self, points: Floats, cases: Ints, rng: np.random.Generator) -> Floats:
        """Draw the noisy readings (n, 2) at points (n, 2), each in its case."""
        options, ranges = self.scenario.options, self.ranges(points, cases)
        return self.rounded(ranges * (1 + options.range_noise * rng.normal(size=ranges.shape)))

    def rounded(self, ranges: Floats) -> Floats:
        """Return ranges as the sensors give them: from 0, in steps of their resolution."""
        resolution = self.scenario.options.resolution
        return np.round(ranges.clip(0) / resolution) * resolution

    def likelihood(self, points: Floats, cases: Ints, readings: Floats) -> Floats:
        """Return the likelihood (m, n) of readings (m, 2) at points (n, 2), each in its case."""
        options, ranges = self.scenario.options, self.ranges(points, cases)
        variances = (
            (options.range_noise * ranges) ** 2 + options.resolution**2 / 12 + POSITION_ERROR**2
        )
        squares = sum((readings[:, k, None] - ranges[:, k]) ** 2 / variances[:, k] for k in (0, 1))
        return np.exp(-0.5 * squares) / np.sqrt(variances.prod(axis=1)) + OUTLIER

    def judge(self, path: Floats, case: int, discount: float | None = None) -> PathScore:
        """Score dense points (n, 2) by the rewards of Grady et al. (2015). Time is distance."""
        options, points = self.scenario.options, np.ascontiguousarray(path[:, :2])
        endings, watchers = np.zeros((2, len(points)), np.int64)
        _situations(self.rules, points, case, endings, watchers)
        ended: Mask = endings != 0
        last = int(ended.argmax()) if ended.any() else len(points) - 1
        steps = np.hypot(*np.diff(points[: last + 1], axis=0).T) / options.step
        scales = (discount or options.discount) ** np.append(0, steps.cumsum())
        running = scales[:-1] * steps @ (MOTION[self.scenario.task] + SEEN * watchers[1 : last + 1])
        reward = running + scales[-1] * GOAL_REWARD * (endings[last] or -1)
        observed = steps @ (watchers[1 : last + 1] > 0) / max(steps.sum(), 1e-9)
        return PathScore(int(endings[last]), float(reward), steps.sum() * options.step, observed)


@kernel
def cell_of(rules: Rules, x: float, y: float) -> tuple[int, int]:
    """Return the row and column of a point's cell, or of the nearest if it is off the raster."""
    x0, y0, cos, sin = rules.frame
    u, v = cos * (x - x0) + sin * (y - y0), cos * (y - y0) - sin * (x - x0)
    rows, columns = rules.watched.shape
    return min(max(int(v), 0), rows - 1), min(max(int(u), 0), columns - 1)


@kernel
def situation(rules: Rules, x: float, y: float, case: int) -> tuple[int, int]:
    """Return CRASH, GOAL or 0, and the number of observers who see the point."""
    present, ending, watchers = rules.present[case], 0, 0
    seen = rules.watched[cell_of(rules, x, y)] & present
    for site in range(len(rules.sites)):
        watchers += seen >> site & 1
        squares = (x - rules.sites[site, 0]) ** 2 + (y - rules.sites[site, 1]) ** 2
        if present >> site & 1 and squares < rules.radius**2:
            ending = CRASH
    if rules.wall > 0 and distance_and_gradient(rules.field, x, y)[0] < rules.wall:
        ending = CRASH
    squares = (x - rules.goals[case, 0]) ** 2 + (y - rules.goals[case, 1]) ** 2
    return GOAL if ending == 0 and squares < rules.goal_radius**2 else ending, watchers


@kernel
def _situations(rules: Rules, points: Floats, case: int, endings: Ints, watchers: Ints) -> None:
    for i in range(len(points)):
        endings[i], watchers[i] = situation(rules, points[i, 0], points[i, 1], case)


@kernel
def _ranges(rules: Rules, points: Floats, cases: Ints, ranges: Floats) -> None:
    for i in range(len(cases)):
        x, y, case, least = points[i, 0], points[i, 1], cases[i], 1e300
        for site in range(len(rules.sites)):
            if rules.present[case] >> site & 1:
                squares = (x - rules.sites[site, 0]) ** 2 + (y - rules.sites[site, 1]) ** 2
                least = min(least, squares)
        ranges[i, 0] = math.sqrt(least) if rules.present[case] else 0.0
        ranges[i, 1] = math.sqrt((x - rules.goals[case, 0]) ** 2 + (y - rules.goals[case, 1]) ** 2)


@kernel
def travel(
    rules: Rules,
    lattice: tuple[Ints, Floats, Ints],
    turns: Floats,
    numbers: tuple[float, float],
    actions: Ints,
    states: Floats,
    rewards: Floats,
    endings: Ints,
    durations: Floats,
) -> None:
    """Move `states` by one action each: along arcs by `turns`, or with none along the lattice."""
    (state_at, points, neighbours), (step, motion) = lattice, numbers
    for i in range(len(states)):
        x, y, heading, case = states[i, 0], states[i, 1], states[i, 2], int(states[i, 3])
        cos, sin = 1.0, 0.0  # of the turn between two samples
        if len(turns):
            half = turns[actions[i]] / (2 * SAMPLES)
            chord = step / SAMPLES * (math.sin(half) / half if half else 1.0)
            dx, dy = chord * math.cos(heading + half), chord * math.sin(heading + half)
            cos, sin = math.cos(2 * half), math.sin(2 * half)
            states[i, 2] = (heading + turns[actions[i]] + 1.0) % math.tau - 1.0
        else:
            to = neighbours[state_at[cell_of(rules, x, y)], actions[i]]
            if to < 0:
                rewards[i], endings[i] = -GOAL_REWARD, CRASH
                continue
            dx, dy = (points[to, 0] - x) / SAMPLES, (points[to, 1] - y) / SAMPLES
            durations[i] = max(SAMPLES * math.sqrt(dx * dx + dy * dy) / step, 0.1)
        for sample in range(SAMPLES):
            x, y, dx, dy = x + dx, y + dy, cos * dx - sin * dy, sin * dx + cos * dy
            if endings[i] == 0:
                ending, watchers = situation(rules, x, y, case)
                rewards[i] += (motion + SEEN * watchers) * durations[i] / SAMPLES
                # Only its ends are sure to lie on the car's path along a straight move.
                if ending == CRASH or (ending == GOAL and (len(turns) or sample == SAMPLES - 1)):
                    rewards[i], endings[i] = rewards[i] + ending * GOAL_REWARD, ending
        states[i, 0], states[i, 1] = x, y
