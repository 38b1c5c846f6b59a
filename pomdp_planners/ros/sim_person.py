"""This module publishes `sim_base`'s household, which comes to life when its detector is read."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import PointStamped, PoseArray
from std_msgs.msg import String

from pomdp_planners.errors import InputError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.node import PlannerNode
from pomdp_planners.sim.base import Base
from pomdp_planners.sim.home import Home
from pomdp_planners.sim.person import Household
from pomdp_planners.world.geometry import Pose


class SimPerson:
    """This publishes the detections, the statements and the person's true position."""

    def __init__(
        self, node: PlannerNode, maps: MapSolver, home: Home, rng: np.random.Generator
    ) -> None:
        self._home = home
        self._maps, self._parameters, self._rng = maps, node.parameters, rng
        parse_prior(node.parameters["person.prior"])  # refuses a malformed one at the start
        self._detections = node.create_publisher(PoseArray, "detections", 10)
        self._truth = node.create_publisher(PointStamped, "person_truth", 100)
        self._statements = node.create_publisher(String, "statements", 10)
        self._logger = node.get_logger()
        self._household: Household | None = None

    def step(self, now: float, base: Base) -> None:
        """Let one frame of the detector pass."""
        parameters, pose = self._parameters, base.pose
        watched = parameters["detections"] and self._detections.get_subscription_count()
        if watched and self._household is None:
            self._household = self._arrive(pose)
            self._household.move_into(self._home, base)
        if self._household is None:
            return
        found, said = self._household.step(pose)
        if person := self._household.person:
            header = convert.header(now, parameters["map_frame"])
            place = convert.point_message(*person.position)
            self._truth.publish(PointStamped(header=header, point=place))
        if said:
            self._statements.publish(String(data=said))
        poses = [convert.pose_message(Pose(x, y)) for x, y in found.tolist()]
        header = convert.header(now, parameters["base_frame"])
        self._detections.publish(PoseArray(header=header, poses=poses))

    def _arrive(self, pose: Pose) -> Household:
        try:
            return Household(self._maps, self._parameters, pose, self._rng.spawn(3))
        except InputError as error:
            self._logger.error(f"nobody is at home: {error}")
            empty = Parameters(self._parameters | {"person.present": False})
            return Household(self._maps, empty, pose, self._rng.spawn(3))
