"""What the executor offers a task."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np
from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.publisher import Publisher

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.signals import PoseBelief, Senses
from pomdp_planners.robot.transform_tree import TransformTree
from pomdp_planners.world.drivable import DrivableSpace


@dataclass
class Surroundings:
    """What the executor has and knows, for whichever task is running."""

    node: Node
    frame: str
    base_frame: str
    options: NavigatorOptions
    target: TargetOptions
    solvers: dict[str, ActionClient]  # by task
    markers: dict[str, Publisher]  # by task
    goal_mark: Publisher
    background: Executor
    rng: np.random.Generator
    frames: TransformTree = field(default_factory=TransformTree)
    maps: MapSolver | None = None
    planner: LegPlanner | None = None
    belief: PoseBelief | None = None
    senses: Senses | None = None

    @property
    def space(self) -> DrivableSpace | None:
        return self.maps.space if self.maps else None

    def ready(self, solved: str | None, now: float, began: float) -> bool:
        """Whether there are a map, a belief and a task's solver. Raises once patience is up."""
        if self.space is None:
            lack = PlannerError("no map has come on the topic map", ErrorCode.NO_MAP)
        elif self.belief is None or now - self.belief.stamp > self.options.belief_timeout:
            lack = PlannerError("no belief that the base may drive by", ErrorCode.NO_BELIEF)
        elif solved and not self.solvers[solved].server_is_ready():
            lack = PlannerError("solver_server is not running", ErrorCode.SOLVER_FAILED)
        else:
            return True
        if now - began > self.options.patience:
            raise lack
        return False
