"""This module decides, for a robot that stands at its goal, whether it is still to turn."""

from __future__ import annotations

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.motion.arrival import Heading
from pomdp_planners.world.geometry import Pose, wrap

TRIES = 3
AIM = 0.7  # the share of the tolerance that is good enough, since the belief errs too


class FinalHeading:
    """A `FinalHeading` counts the tries at a goal's heading. `wanted` is None once given up.

    `remark` is what the result's message adds, if the heading was missed.
    """

    def __init__(self, heading: Heading | None = None) -> None:
        self.wanted = self._heading = heading
        self.remark, self._tries = "", 0

    def is_settled(self, pose: Pose) -> bool:
        """Say whether the drive may end at this pose; if not, a try is counted.

        Raises `PlannerError` when the tries at a required heading have run out.
        """
        if (heading := self._heading) is None:
            return True
        miss = abs(wrap(heading.yaw - pose.yaw))
        remark = f", but {miss:.2f} rad off its heading, to which it found no way to turn"
        self.remark = remark if miss > heading.tolerance else ""
        if self.wanted and miss > AIM * heading.tolerance and self._tries < TRIES:
            self._tries += 1
            if self._tries < TRIES or self.remark:  # a last try could lose what is good enough
                return False
        if heading.required and self.remark:
            raise PlannerError(f"the robot is at the goal{remark}", ErrorCode.NO_PATH)
        return True

    def give_up_wish(self) -> None:
        """Drop a heading that is not required, because the goal itself is hard to reach."""
        if self.wanted and not self.wanted.required:
            self.wanted = None
