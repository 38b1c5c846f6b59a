"""The node `executor` runs the tasks, and alone commands the base."""

from __future__ import annotations

import sys

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient

from pomdp_planners.ros.base_port import BasePort
from pomdp_planners.ros.diagnostics import Diagnostics, Finding, error, fine
from pomdp_planners.ros.map_link import MapLink
from pomdp_planners.ros.node import PlannerNode
from pomdp_planners.ros.task_server import TaskServer
from pomdp_planners_msgs.action import Navigate

SWITCH_SECONDS = 0.001  # the longest that planning may keep the interpreter from the control loop


class Executor(PlannerNode):
    """This node joins the base, the map and RViz's goals to the task server."""

    def __init__(self) -> None:
        super().__init__("executor")
        sys.setswitchinterval(SWITCH_SECONDS)
        self._base = BasePort(self, Diagnostics(self, self._examine))
        self._server = TaskServer(self, self._base)
        MapLink(self, self._server.maps.offer)
        self._own_client = ActionClient(self, Navigate, "navigate")
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal_pose, 1)

    def close(self) -> None:
        self._server.close()

    def _examine(self) -> dict[str, Finding]:
        server = self._server
        return self._base.examine() | {
            "clock": server.clock.examine(),
            "map": fine() if server.context else error(server.no_map),
            "task": server.examine(),
            "solver": fine() if server.solver.ready else error("solver_server is not running"),
        }

    def _on_goal_pose(self, pose: PoseStamped) -> None:
        self._own_client.send_goal_async(Navigate.Goal(pose=pose))


NODE = Executor
