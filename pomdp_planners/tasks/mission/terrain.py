"""A scenario on a map: who sees what, what is hit where, and what the range sensors read."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from skimage.draw import polygon2mask

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.tasks.mission.scenario import TASKS, Scenario
from pomdp_planners.world.clearance import Field, distance_and_gradient
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.rays import cast_rays

PRIZE, SEEN = 1000.0, -10.0  # the goal, or minus it a crash; each observer, for a step's length
MOTION = {"exposure": 0.0, "rescue": -1.0}
RAYS = 1440
PLACING = 0.1  # m by which the robot may miss the place where it is taken to read its sensors
OUTLIER = 1e-9  # the least likelihood, so that no reading rules the truth out for good
CRASH, GOAL = -1, 1


class Rules(NamedTuple):
    """For kernels. `watched` has a bit for each site that sees a cell, and `present` for a case."""

    field: Field
    frame: tuple[float, float, float, float]  # the cells' corner; cos and sin over their size
    watched: Ints
    sites: Floats  # (k, 2)
    goals: Floats  # (cases, 2)
    present: Ints  # (cases,)
    wall: float  # the least clearance
    radius: float
    goal_radius: float


class Passage(NamedTuple):
    """How a path went, up to its `ending`: CRASH, GOAL or 0."""

    ending: int
    reward: float  # discounted by the distance driven
    length: float
    observed: float  # the share of that length


class Terrain:
    """Raises `InputError` for a goal or a site that does not fit the map."""

    def __init__(self, scenario: Scenario, space: DrivableSpace) -> None:
        self.scenario, self.space, options = scenario, space, scenario.options
        for goal in scenario.goals:
            space.goal_point(*goal)
        for x, y in scenario.sites:
            if not space.clearance.at(x, y) > 0:
                raise InputError(
                    f"({x:g}, {y:g}) of the {TASKS[scenario.task]} is not in the map's free space",
                    ErrorCode.INVALID_INPUT,
                )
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
        """The visibility polygon (n, 2) of each observer's site."""
        scenario, angles = self.scenario, np.linspace(0, math.tau, RAYS, endpoint=False)
        if scenario.task != "exposure" or not scenario.sites:
            return []
        sight, ways = scenario.options.sight, np.column_stack([np.cos(angles), np.sin(angles)])
        ranges = np.minimum(cast_rays(self.space.grid, scenario.sites, angles, sight), sight)
        return [
            site + reach[:, None] * ways for site, reach in zip(scenario.sites, ranges, strict=True)
        ]

    def ranges(self, points: Floats, cases: Ints) -> Floats:
        """(n, 2): to the nearest occupied site, and to a hidden goal; 0 where there is none."""
        ranges = np.empty((len(cases), 2))
        _ranges(self.rules, np.ascontiguousarray(points), cases, ranges)
        ranges[:, 1] *= self.scenario.task == "rescue"
        return ranges

    def read(self, points: Floats, cases: Ints, rng: np.random.Generator) -> Floats:
        options, ranges = self.scenario.options, self.ranges(points, cases)
        return self.rounded(ranges * (1 + options.range_noise * rng.normal(size=ranges.shape)))

    def rounded(self, ranges: Floats) -> Floats:
        resolution = self.scenario.options.resolution
        return np.round(ranges.clip(0) / resolution) * resolution

    def likelihood(self, points: Floats, cases: Ints, readings: Floats) -> Floats:
        """(m, n)."""
        options, ranges = self.scenario.options, self.ranges(points, cases)
        variances = (options.range_noise * ranges) ** 2 + options.resolution**2 / 12 + PLACING**2
        squares = sum((readings[:, k, None] - ranges[:, k]) ** 2 / variances[:, k] for k in (0, 1))
        return np.exp(-0.5 * squares) / np.sqrt(variances.prod(axis=1)) + OUTLIER

    def judge(self, path: Floats, case: int, discount: float | None = None) -> Passage:
        """The paper's rewards along closely spaced points (n, 2), with time as distance."""
        options, points = self.scenario.options, np.ascontiguousarray(path[:, :2])
        endings, watchers = np.zeros((2, len(points)), np.int64)
        _survey(self.rules, points, case, endings, watchers)
        ended: Mask = endings != 0
        last = int(ended.argmax()) if ended.any() else len(points) - 1
        steps = np.hypot(*np.diff(points[: last + 1], axis=0).T) / options.step
        scales = (discount or options.discount) ** np.append(0, steps.cumsum())
        running = scales[:-1] * steps @ (MOTION[self.scenario.task] + SEEN * watchers[1 : last + 1])
        reward = running + scales[-1] * PRIZE * (endings[last] or -1)
        observed = steps @ (watchers[1 : last + 1] > 0) / max(steps.sum(), 1e-9)
        return Passage(int(endings[last]), float(reward), steps.sum() * options.step, observed)


@kernel
def cell_of(rules: Rules, x: float, y: float) -> tuple[int, int]:
    x0, y0, cos, sin = rules.frame
    u, v = cos * (x - x0) + sin * (y - y0), cos * (y - y0) - sin * (x - x0)
    rows, columns = rules.watched.shape
    return min(max(int(v), 0), rows - 1), min(max(int(u), 0), columns - 1)


@kernel
def situation(rules: Rules, x: float, y: float, case: int) -> tuple[int, int]:
    """CRASH, GOAL or 0, and the number of observers who see the point."""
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
def _survey(rules: Rules, points: Floats, case: int, endings: Ints, watchers: Ints) -> None:
    for i in range(len(points)):
        endings[i], watchers[i] = situation(rules, points[i, 0], points[i, 1], case)


@kernel
def _ranges(rules: Rules, points: Floats, cases: Ints, ranges: Floats) -> None:
    for i in range(len(cases)):
        x, y, case, least = points[i, 0], points[i, 1], cases[i], 1e300
        for site in range(len(rules.sites)):
            if rules.present[case] >> site & 1:
                least = min(
                    least, (x - rules.sites[site, 0]) ** 2 + (y - rules.sites[site, 1]) ** 2
                )
        ranges[i, 0] = math.sqrt(least) if rules.present[case] else 0.0
        ranges[i, 1] = math.sqrt((x - rules.goals[case, 0]) ** 2 + (y - rules.goals[case, 1]) ** 2)
