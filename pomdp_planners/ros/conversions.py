"""This module converts the project's types to ROS messages, `X_message`, and back, `X_from`."""

from __future__ import annotations

import array
import math

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from nav_msgs import msg as nav
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from pomdp_planners.errors import InputError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.people.target_tracker import Target
from pomdp_planners.robot.readings import pose_from, seconds
from pomdp_planners.robot.signals import Command, Hypothesis, PoseBelief, Scan, Senses
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.rotations import yaw_quaternion
from pomdp_planners_msgs import msg as ours

PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in a covariance of six


def stamp_message(time: float) -> Time:
    whole, nanoseconds = divmod(round(time * 1e9), 10**9)
    return Time(sec=whole, nanosec=nanoseconds)


def header(time: float, frame: str) -> Header:
    return Header(stamp=stamp_message(time), frame_id=frame)


def point_message(x: float, y: float, z: float = 0.0) -> geometry.Point:
    return geometry.Point(x=float(x), y=float(y), z=float(z))


def pose_message(pose: Pose) -> geometry.Pose:
    x, y, z, w = yaw_quaternion(pose.yaw)
    orientation = geometry.Quaternion(x=x, y=y, z=z, w=w)
    return geometry.Pose(position=point_message(pose.x, pose.y), orientation=orientation)


def pose_at(place: tuple[float, float], yaw: float = 0.0) -> geometry.PoseStamped:
    """Return a pose with no frame, which in a goal stands for the map's."""
    return geometry.PoseStamped(pose=pose_message(Pose(*place, yaw)))


def covariance_from(message: geometry.PoseWithCovariance) -> Floats:
    return np.reshape(message.covariance, (6, 6))[PLANAR]


def transform_message(
    time: float, parent: str, child: str, pose: Pose
) -> geometry.TransformStamped:
    transform = geometry.Transform(
        translation=geometry.Vector3(x=float(pose.x), y=float(pose.y)),
        rotation=pose_message(pose).orientation,
    )
    return geometry.TransformStamped(
        header=header(time, parent), child_frame_id=child, transform=transform
    )


def twist_message(command: Command) -> geometry.Twist:
    message = geometry.Twist()
    message.linear.x, message.angular.z = float(command.speed), float(command.turn_rate)
    return message


def command_from(message: geometry.Twist | geometry.TwistStamped) -> Command:
    twist = getattr(message, "twist", message)
    return Command(twist.linear.x, twist.angular.z)


def odometry_message(
    time: float, parent: str, child: str, pose: Pose, velocity: Command
) -> nav.Odometry:
    message = nav.Odometry(header=header(time, parent), child_frame_id=child)
    message.pose.pose, message.twist.twist = pose_message(pose), twist_message(velocity)
    return message


def gaussian_message(pose: Pose, planar: Floats) -> geometry.PoseWithCovariance:
    covariance = np.zeros((6, 6))
    covariance[PLANAR] = planar
    return geometry.PoseWithCovariance(pose=pose_message(pose), covariance=covariance.ravel())


def belief_message(belief: PoseBelief, frame: str) -> ours.PoseBelief:
    return ours.PoseBelief(
        header=header(belief.stamp, frame),
        weights=[float(each.weight) for each in belief.hypotheses],
        components=[gaussian_message(each.pose, each.covariance) for each in belief.hypotheses],
        lost=belief.lost,
    )


def belief_from(message: ours.PoseBelief) -> PoseBelief | None:
    """Return the belief, or None if it has no component, or one that is not finite."""
    parts = [
        Hypothesis(weight, pose_from(part.pose), covariance_from(part))
        for weight, part in zip(message.weights, message.components, strict=False)
    ]
    numbers = [message.lost, *(w + sum(pose) + spread.sum() for w, pose, spread in parts)]
    if not parts or not math.isfinite(sum(numbers)):
        return None
    (weight, pose, covariance), *others = parts
    stamp = seconds(message.header.stamp)
    return PoseBelief(stamp, pose, covariance, weight, tuple(others), message.lost)


def senses_message(senses: Senses, frame: str) -> ours.Senses:
    fields = senses._asdict() | {"proximity": list(senses.proximity)}
    return ours.Senses(header=header(fields.pop("stamp"), frame), **fields)


def senses_from(message: ours.Senses) -> Senses:
    ahead, left, behind, right = map(bool, message.proximity)
    rest = message.bumper, message.door, message.goal, message.compass
    return Senses(seconds(message.header.stamp), (ahead, left, behind, right), *rest)


def target_message(target: Target, frame: str) -> ours.TargetBelief:
    weights, means, covariances = (array.array("d", a.tobytes()) for a in target.mixture._stack)
    return ours.TargetBelief(
        header=header(target.stamp, frame),
        weights=weights,
        means=means,
        covariances=covariances,
        missing=target.missing,
    )


def target_from(message: ours.TargetBelief) -> Target | None:
    """Return the belief over the target, or None if the message holds no valid mixture."""
    try:
        mixture = Mixture(
            message.weights,
            np.reshape(message.means, (-1, 2)),
            np.reshape(message.covariances, (-1, 2, 2)),
        ).normalised()
    except ValueError:
        return None
    stamp = seconds(message.header.stamp)
    return Target(stamp, mixture, message.missing) if mixture.weights.min() >= 0 else None


def grid_message(grid: OccupancyGrid, time: float, frame: str) -> nav.OccupancyGrid:
    height, width = grid.cells.shape
    info = nav.MapMetaData(
        resolution=grid.resolution, width=width, height=height, origin=pose_message(grid.origin)
    )
    data = array.array("b", grid.cells.tobytes())
    return nav.OccupancyGrid(header=header(time, frame), info=info, data=data)


def grid_from(message: nav.OccupancyGrid) -> OccupancyGrid:
    info = message.info
    if len(message.data) != info.width * info.height:
        raise InputError(
            f"the map has {len(message.data)} cells, not {info.width} by {info.height}"
        )
    cells = np.asarray(message.data, np.int8).reshape(info.height, info.width)
    x, y, yaw = pose_from(info.origin)
    return OccupancyGrid(cells, info.resolution, Pose(x, y, 0.0 if math.isnan(yaw) else yaw))


def scan_message(scan: Scan, frame: str, reach: float, period: float) -> LaserScan:
    return LaserScan(
        header=header(scan.stamp, frame),
        angle_min=float(scan.angles[0]),
        angle_max=float(scan.angles[-1]),
        angle_increment=float(scan.angles[1] - scan.angles[0]),
        scan_time=period,
        time_increment=scan.beam_seconds,
        range_min=scan.nearest,
        range_max=reach,
        ranges=array.array("f", scan.ranges.astype(np.float32).tobytes()),
    )


def path_message(poses: Floats, time: float, frame: str) -> nav.Path:
    top = header(time, frame)
    stamped = [
        geometry.PoseStamped(header=top, pose=pose_message(Pose(*p))) for p in poses.tolist()
    ]
    return nav.Path(header=top, poses=stamped)
