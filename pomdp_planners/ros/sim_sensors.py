"""`sim_base`'s sensors other than the laser: the minimal ones, and a mission's ranges."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import PointStamped
from sensor_msgs.msg import Range

from pomdp_planners.errors import InputError
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.sim.base import STEPS_PER_SCAN, SimulatedBase
from pomdp_planners.sim.minimal_sensors import MinimalSensors
from pomdp_planners.sim.mission_trials import read_ranges
from pomdp_planners.tasks.mission.controller import RANGES
from pomdp_planners.tasks.mission.scenario_files import open_scenario
from pomdp_planners.tasks.mission.terrain import Terrain
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.minimal_sensors import MinimalSpec, door_frames
from pomdp_planners_msgs.msg import Senses


class SimSensors:
    def __init__(
        self, node: PlannerNode, base: SimulatedBase, frame: str, rng: np.random.Generator
    ) -> None:
        self._base, self._frame, self._rng = base, frame, rng
        spec = node.given.options("minimal", MinimalSpec)
        scenario, self._case = node.given["mission.scenario"], node.given["mission.case"]
        self._minimal: MinimalSensors | None = None
        self._terrain: Terrain | None = None
        if not (scenario or base.robot.minimal_sensors):
            return
        space = DrivableSpace(Clearance(base.world), base.robot)
        if base.robot.minimal_sensors:
            self._minimal = MinimalSensors(base, door_frames(space), spec, rng)
            self._senses = node.create_publisher(Senses, "senses", 10)
            node.create_subscription(PointStamped, "goal_mark", self._on_mark, LATCHED)
        if scenario:
            self._terrain = Terrain(open_scenario(scenario), space)
            if self._case >= (cases := len(self._terrain.scenario.cases)):
                raise InputError(f"parameter mission.case must be below {cases}")
            self._case = int(rng.integers(cases)) if self._case < 0 else self._case
            self._ranges = {name: node.create_publisher(Range, name, 10) for name in RANGES}

    def publish(self, now: float) -> None:
        if self._minimal and (senses := self._minimal.read()):
            self._senses.publish(convert.senses_message(senses._replace(stamp=now), self._frame))
        if self._terrain and self._base.steps % STEPS_PER_SCAN == 0:
            header, pose = convert.header(now, self._frame), self._base.pose
            for name, metres in read_ranges(self._terrain, pose, self._case, self._rng).items():
                message = Range(header=header, field_of_view=math.tau, max_range=1e6, range=metres)
                self._ranges[name].publish(message)

    def _on_mark(self, message: PointStamped) -> None:
        if self._minimal:
            self._minimal.goal = message.point.x, message.point.y
