"""This module decides, for a robot that stands at its goal, whether it is still to turn."""

from __future__ import annotations

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.motion.arrival import Heading
from pomdp_planners.world.geometry import Pose, wrap

TRIES = 3
AIM = 0.7  # the share of the tolerance that is good enough, since the belief errs too


class FinalHeading:
    """A `FinalHeading` counts the tries at a goal's heading. `wanted` is None once given up."""

    def __init__(self, heading: Heading | None = None) -> None:
        self.wanted = self._heading = heading
        self._tries = 0

    def is_settled(self, pose: Pose) -> bool:
        """Say whether the drive may end at this pose; if not, a try is counted.

        Raises `PlannerError` when the tries at a required heading have run out.
        """
        heading = self.wanted
        if (
            heading is None
            or (miss := abs(wrap(heading.yaw - pose.yaw))) <= AIM * heading.tolerance
        ):
            return True
        self._tries += 1
        if self._tries <= TRIES:
            return False
        if heading.required and miss > heading.tolerance:
            raise PlannerError(f"it is at the goal{self.remark(pose)}", ErrorCode.NO_PATH)
        self.wanted = heading if heading.required else None
        return True

    def give_up_wish(self) -> None:
        """Drop a heading that is not required, because the goal itself is hard to reach."""
        self.wanted = self.wanted if self.wanted and self.wanted.required else None

    def remark(self, pose: Pose) -> str:
        """Return what the result's message adds about the heading, if it was missed."""
        heading = self._heading
        if heading is None or (miss := abs(wrap(heading.yaw - pose.yaw))) <= heading.tolerance:
            return ""
        return f", but {miss:.2f} rad off its heading: no way to turn to that was found"
