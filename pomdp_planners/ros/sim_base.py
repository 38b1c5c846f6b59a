"""The node `sim_base` simulates the base, on the topics that a real one uses."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import PointStamped, PoseArray, PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rosgraph_msgs import msg as graph
from sensor_msgs.msg import LaserScan
from std_msgs.msg import UInt32
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import InputError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.readings import pose_from
from pomdp_planners.robot.signals import Command, Scan
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.display.world import world_markers
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.ros.parameter_table import Timing
from pomdp_planners.ros.sim_person import SimPerson
from pomdp_planners.ros.tasks import topics_of
from pomdp_planners.sim.base import STEP
from pomdp_planners.sim.faults import BOX, with_box
from pomdp_planners.sim.home import Home
from pomdp_planners.sim.minimal_sensors import MinimalSensors
from pomdp_planners.sim.person import STEPS_PER_FRAME
from pomdp_planners.tasks import task_kinds
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.minimal_sensors import MinimalSpec
from pomdp_planners_msgs.msg import Senses


class SimBase(PlannerNode):
    """This node steps the simulated world, and with `use_sim_time` is the source of `/clock`.

    It runs faster than life only while each step is answered by a command to move. A busy computer
    therefore slows the simulation down, instead of making the robot's reactions late.
    """

    def __init__(self) -> None:
        super().__init__("sim_base")
        grid, start = self.load_map(), self.parameters["start"]
        if grid is None or start is None:
            raise InputError("sim_base needs the parameters map and start")
        self._timing = self.parameters.options("timing", Timing)
        robot = self.parameters.robot
        seed, goal = self.parameters["seed"], self.parameters["trip_goal"]
        rng = np.random.default_rng(seed)
        maps = MapSolver(grid, robot=robot, hints=self.parameters.rooms)
        self._home = home = Home(maps, self.parameters, Pose(*start), goal and tuple(goal), seed)
        self._base = home.make_base(rng)
        self._map_frame, self._odom_frame, self._base_frame, self._laser_frame = (
            self.parameters[f"{role}_frame"] for role in ("map", "odom", "base", "laser")
        )
        self._person = SimPerson(self, maps, home, rng.spawn(1)[0])
        sensing = rng.spawn(1)[0]
        self._minimal: MinimalSensors | None = None
        if robot.minimal_sensors:
            spec = self.parameters.options("minimal", MinimalSpec)
            self._minimal = MinimalSensors(self._base, maps.door_frames, spec, sensing)
            self._senses = self.create_publisher(Senses, "senses", 10)
            self.create_subscription(PointStamped, "goal_mark", self._on_mark, LATCHED)
        own = (topics_of(task).simulate(self, self._base, sensing) for task in task_kinds())
        self._task_sensors = [publish for publish in own if publish]
        self._command, self._commanded_at = Command(), -math.inf
        self._answered, self._waited = False, 0

        simulated = self.get_parameter("use_sim_time").value
        self._speedup = self._timing.speedup if simulated else 1.0
        self._clock_out = self.create_publisher(graph.Clock, "/clock", 10) if simulated else None
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._scans = self.create_publisher(LaserScan, "scan", 10)
        self._transforms = self.create_publisher(TFMessage, "tf", 100)
        self._truth = self.create_publisher(Odometry, "ground_truth", 100)
        self._people = self.create_publisher(PoseArray, "people_truth", 100)
        self._markers = self.create_publisher(MarkerArray, "markers/world", 1)
        self._contacts = self.create_publisher(UInt32, "contacts", LATCHED)
        self._contacts.publish(UInt32())
        self._static = self.create_publisher(TFMessage, "tf_static", LATCHED)
        mount = convert.transform_message(0, self._base_frame, self._laser_frame, self._base.mount)
        self._static.publish(TFMessage(transforms=[mount]))
        kind = TwistStamped if self.parameters["stamped_cmd_vel"] else Twist
        self.create_subscription(kind, "cmd_vel", self._on_command, 1)
        self.create_subscription(PointStamped, "clicked_point", self._on_click, 10)
        self.create_subscription(PoseStamped, "carry_to", self._on_carry, 1)
        self._boxes: list[tuple[float, float]] = []
        self.create_timer(
            STEP / self._speedup, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def _on_command(self, message: Twist | TwistStamped) -> None:
        self._command, self._commanded_at = convert.command_from(message), self._base.time
        self._answered = any(self._command)

    def _on_click(self, message: PointStamped) -> None:
        """Put a box there, or take away the one that is."""
        grid, place = self._home.world, (message.point.x, message.point.y)
        if math.isfinite(sum(place)):
            others = [box for box in self._boxes if math.dist(box, place) > BOX / 2]
            self._boxes = [*others, place] if others == self._boxes else others
            for box in self._boxes:
                grid = with_box(grid, *box)
            self._base.world = grid

    def _on_carry(self, message: PoseStamped) -> None:
        try:
            self._base.carry(pose_from(message.pose))
        except InputError as error:
            self.get_logger().error(f"not carried: {error}")

    def _on_mark(self, message: PointStamped) -> None:
        if self._minimal:
            self._minimal.goal = message.point.x, message.point.y

    def _tick(self) -> None:
        self._waited += 1
        if not self._answered and self._waited < self._speedup:
            return
        self._answered, self._waited = False, 0
        base, contacts = self._base, self._base.contacts
        fresh = base.time - self._commanded_at < self._timing.command_timeout
        base.step(self._command if fresh else Command())
        if base.contacts > contacts:
            self.get_logger().warning(f"contact at ({base.pose.x:.2f}, {base.pose.y:.2f})")
            self._contacts.publish(UInt32(data=base.contacts))
        now = base.time if self._clock_out else self.now()
        self._publish(now, None if base.robot.minimal_sensors else base.scan())
        if self._minimal and (senses := self._minimal.read()):
            message = convert.senses_message(senses._replace(stamp=now), self._base_frame)
            self._senses.publish(message)
        for publish in self._task_sensors:
            publish(now)
        if base.steps % STEPS_PER_FRAME == 0:
            self._person.step(now, base)
        if base.people or self._home.changes:
            self._publish_world(now)

    def _publish(self, now: float, scan: Scan | None) -> None:
        base, frames = self._base, (self._odom_frame, self._base_frame)
        if scan:
            message = convert.scan_message(scan, self._laser_frame, scan.reach, base.laser.period)
            message.header.stamp = convert.stamp_message(now - (base.time - scan.stamp))
            self._scans.publish(message)
        self._odometry.publish(convert.odometry_message(now, *frames, base.odometry, base.velocity))
        if self._clock_out:
            self._clock_out.publish(graph.Clock(clock=convert.stamp_message(now)))
        self._transforms.publish(
            TFMessage(transforms=[convert.transform_message(now, *frames, base.odometry)])
        )
        self._truth.publish(
            convert.odometry_message(
                now, self._map_frame, self._base_frame, base.pose, base.velocity
            )
        )

    def _publish_world(self, now: float) -> None:
        people, frame = self._base.people, self._map_frame
        if self._people.get_subscription_count():
            poses = [convert.pose_message(Pose(*person.position.tolist())) for person in people]
            self._people.publish(PoseArray(header=convert.header(now, frame), poses=poses))
        if self._base.steps % 2 == 0 and self._markers.get_subscription_count():
            self._markers.publish(world_markers(self._home.changes, people, frame))


NODE = SimBase
