"""This module remembers the commands that were sent to the base."""

from __future__ import annotations

from collections import deque

from pomdp_planners.robot.latency import LatencyEstimator
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.world.geometry import Pose


class CommandLog:
    """A `CommandLog` keeps the last `length` commands, to bring an old belief up to date."""

    def __init__(self, length: int) -> None:
        self._sent: deque[tuple[float, Command]] = deque(maxlen=length)
        self.latency = LatencyEstimator()

    def add(self, now: float, command: Command) -> None:
        """Record a command, which holds from `now` until the next one."""
        self._sent.append((now, command))

    @property
    def last(self) -> Command:
        """This is the newest command, which still holds."""
        return self._sent[-1][1] if self._sent else Command()

    def pose_at(self, now: float, belief: PoseBelief) -> Pose:
        """Return the belief's pose, moved on by the commands sent since its stamp."""
        return belief.pose.compose(self.motion(belief.stamp, now))

    def pose_ahead(self, now: float, belief: PoseBelief) -> Pose:
        """Return the pose at which a command sent now will take effect, and learn that delay."""
        self.latency.update(belief, self._sent)
        return belief.pose.compose(self.motion(belief.stamp - self.latency.seconds, now))

    def motion(self, since: float, now: float) -> Pose:
        """Return the displacement that was commanded between two times, in the base's frame."""
        pieces, end = [], now
        for began, command in reversed(self._sent):
            if end <= since:
                break
            pieces.append((command, end - max(began, since)))
            end = began
        pose = Pose()
        for command, seconds in reversed(pieces):
            pose = pose.advance(command.speed * seconds, command.turn_rate * seconds)
        return pose
