"""One way to one place, which most tasks are made of."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PointStamped, PoseStamped

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.robot.driving.storage import load_navigation
from pomdp_planners.robot.driving.touch_navigator import navigator_for
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.tasks.base import Shown, Task
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners_msgs.action import SolveNavigation


class Drive:
    """Its policy is asked for at once, and `poll` sets off with it."""

    def __init__(self, task: Task, target: Point, point: Point, now: float) -> None:
        """`point` is the drivable one that stands for the target."""
        goal = SolveNavigation.Goal(goal=convert.point_message(*point))
        self._around, self.target = task.around, target
        self.request = task.ask("navigate", goal, now)
        self.policy: NavigationPolicy | None = None
        self.navigator: Navigator | None = None

    @property
    def shown(self) -> Shown | None:
        return Shown(self.navigator, self.target, self.policy) if self.navigator else None

    def poll(self, now: float) -> Any:
        """The server's result, once it has come and there is a `navigator`; until then None."""
        if result := self.request.poll(now):
            around, policy = self._around, load_navigation(result.policy_file)
            assert around.space is not None
            assert around.planner is not None
            assert isinstance(policy, NavigationPolicy)
            policy.check_fits(around.space.grid, around.space.robot, "solver_server's policy")
            rest = (around.rng, around.options, around.background)
            self.policy = policy
            self.navigator = navigator_for(around.space.robot)(
                PolicyRoutePlanner(policy, around.planner.clearance),
                around.planner,
                self.target,
                *rest,
            )
        return result


def drive_to(
    task: Task,
    pose: PoseStamped,
    point_for: Callable[[DrivableSpace, Point, Point | None], Floats],
    now: float,
) -> Drive | None:
    """None until all is ready. `point_for` checks a goal, and gives the point to drive to."""
    around = task.around
    if (frame := pose.header.frame_id) not in ("", around.frame):
        raise InputError(f"the goal is in the frame '{frame}', and must be in '{around.frame}'")
    target = pose.pose.position.x, pose.pose.position.y
    if around.space:
        point_for(around.space, target, None)  # a bad goal need not wait
    if not (around.ready("navigate", now, task.began) and around.space and around.belief):
        return None
    x, y = point_for(around.space, target, around.belief.pose[:2])
    top = convert.header(now, around.frame)
    around.goal_mark.publish(PointStamped(header=top, point=convert.point_message(*target)))
    return Drive(task, target, (x, y), now)
