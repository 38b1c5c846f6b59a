"""This module finds which of a bag's topics are the laser, the odometry and the transforms."""

from __future__ import annotations

from typing import NamedTuple

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.world.bags.reader import Bag

SCAN, ODOMETRY = "sensor_msgs/msg/LaserScan", "nav_msgs/msg/Odometry"
TRANSFORMS = "tf2_msgs/msg/TFMessage"


class RobotTopics(NamedTuple):
    """These are the topics that the tracker reads. With no `odometry`, the transforms give it."""

    scan: str
    odometry: str | None
    transforms: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        """Return the names of all these topics, as one list."""
        return [name for name in (self.scan, self.odometry, *self.transforms) if name]


def robot_topics(bag: Bag, scan: str = "", odometry: str = "") -> RobotTopics:
    """Find the topics that are not given: by type, then by namespace and usual name."""
    if (laser := _choose(bag, SCAN, scan, "scan", "")) is None:
        found = ", ".join(f"{name} ({topic.kind})" for name, topic in bag.topics.items())
        raise InputError(f"{bag.path}: has no laser scans ({SCAN}); it has {found or 'nothing'}")
    namespace = laser[: laser.rfind("/") + 1]
    transforms = [name for name, topic in bag.topics.items() if topic.kind == TRANSFORMS]
    ours = [name for name in transforms if namespace.startswith(name[: name.rfind("/") + 1])]
    wheels = _choose(bag, ODOMETRY, odometry, "odom", namespace)
    if wheels is None and not transforms:
        raise InputError(f"{bag.path}: has no odometry, neither as {ODOMETRY} nor as transforms")
    return RobotTopics(laser, wheels, tuple(ours or transforms))


def _choose(bag: Bag, kind: str, wanted: str, usual: str, namespace: str) -> str | None:
    names = [name for name, topic in bag.topics.items() if topic.kind == kind]
    if wanted:
        if not (same := [name for name in names if name.lstrip("/") == wanted.lstrip("/")]):
            hint = suggest(wanted, names) if names else "nor has any other"
            raise InputError(f"{bag.path}: the topic {wanted} has no {kind}; {hint}")
        return same[0]
    near = [name for name in names if name.startswith(namespace)] or names
    usuals = [name for name in near if name.rpartition("/")[2] == usual]
    for fitting in (near, usuals, [name for name in usuals if name == namespace + usual]):
        if len(fitting) == 1:
            return fitting[0]
    if names:
        raise InputError(
            f"{bag.path}: {' and '.join(near)} all have {kind}; choose one with --{usual}-topic, "
            f"or at launch with {usual}_topic"
        )
    return None
