"""`sim_base`'s person and detector. They come to life when something subscribes to detections."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import PointStamped, PoseArray
from std_msgs.msg import String

from pomdp_planners.errors import InputError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.node import PlannerNode
from pomdp_planners.sim.informant import Informant
from pomdp_planners.sim.person import FRAME, SimulatedPerson, detect
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.robot_spec import RobotSpec


class SimPerson:
    def __init__(
        self,
        node: PlannerNode,
        grid: OccupancyGrid,
        robot: RobotSpec,
        frames: tuple[str, str],
        rng: np.random.Generator,
    ) -> None:
        """`frames` are the map's and the base's."""
        self._maps = MapSolver(grid, robot=robot, hints=node.given.rooms())
        self._given = given = node.given
        self._present, self._detecting = given["person.present"], given["detections"]
        self._prior = parse_prior(given["person.prior"])
        self._detector = node.given.options("detector", DetectorSpec)
        self._detections = node.create_publisher(PoseArray, "detections", 10)
        self._truth = node.create_publisher(PointStamped, "person_truth", 100)
        self._statements = node.create_publisher(String, "statements", 10)
        self._informant: Informant | None = None
        self._frames, self._rng, self._logger = frames, rng, node.get_logger()
        self._person: SimulatedPerson | None = None

    def step(self, now: float, pose: Pose) -> None:
        """One frame of the detector."""
        watched = self._detecting and self._detections.get_subscription_count()
        if watched and self._present and self._person is None:
            self._arrive(pose)
        position = None
        if self._person:
            self._person.step(FRAME)
            position = self._person.position
            header = convert.header(now, self._frames[0])
            self._truth.publish(PointStamped(header=header, point=convert.point_message(*position)))
            if said := self._informant and self._informant.step(FRAME, pose, position):
                self._statements.publish(String(data=said))
        if watched:
            found = detect(self._maps.grid, self._detector, pose, position, self._rng)
            poses = [convert.pose_message(Pose(x, y)) for x, y in found.tolist()]
            self._detections.publish(
                PoseArray(header=convert.header(now, self._frames[1]), poses=poses)
            )

    def _arrive(self, pose: Pose) -> None:
        given = self._given
        start = given["person.start"] and tuple(given["person.start"])
        pause = given["person.pause"] or given["search.dwell"]
        try:
            floor = self._maps.floor_around(pose[:2])
            self._informant = Informant(
                floor, given["person.statement_period"], self._rng.spawn(1)[0]
            )
            prior, speed = floor.prior(self._prior), given["person.speed"]
            self._person = SimulatedPerson(floor, prior, pause, self._rng, start, speed)
        except InputError as error:
            self._present = False
            self._logger.error(f"nobody is at home: {error}")
