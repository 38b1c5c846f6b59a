"""This module models the last metres to a goal, for a car among a map's walls.

A state is x, y and yaw, and an action a speed and a curvature. Each on-off sensor is a smooth step,
so that the planner learns something only where it has the mean cross a sensor's edge.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit

from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.minimal_sensors import GOAL_SHARE, MinimalSpec
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners.world.smooth_field import SmoothField

PERIOD, FASTEST = 0.5, 0.2  # s; m/s
SLIP, SWERVE = 0.03, 0.15  # deviations of position and of yaw after 1 m at such a speed
READINGS = 5  # of the compass in a step
SWITCH_VARIANCE = 0.1  # the variance of an on-off sensor over one step at top speed
EDGE = 0.05  # m over which it switches
LASER = 0.02  # m and rad
MISS_COST, VARIANCE_COST = 100.0, 1.0  # cost of a square metre at the end; of variance at each step
EFFORT_COST, LIMIT_COST, WALL_COST = (0.003, 0.001), 0.02, 30.0
MARGIN = 0.06  # m that a plan keeps from walls, beside its position's deviation
SIDES = 1j ** np.arange(4)


class Docking(DifferentiableModel):
    """`Docking` is the model of `steps` steps from `start`, a pose with its covariance (3, 3)."""

    def __init__(
        self,
        field: SmoothField,
        robot: RobotSpec,
        spec: MinimalSpec,
        start: tuple[Pose, Floats],
        goal: Point,
        steps: int,
    ) -> None:
        self._field, self._robot, self._spec = field, robot, spec
        self._goal, (pose, covariance) = np.array(goal), start
        self._limits = np.array([min(FASTEST, robot.max_speed), 1 / robot.turning_radius])
        minimal, most = robot.minimal_sensors, 0.7 * self._limits
        low = -np.minimum(self._limits, (robot.reverse_speed, np.inf))
        super().__init__(
            dynamics=_drive,
            dynamics_jacobian=_drive_jacobian,
            motion_noise=self._motion_variances,
            observation=(lambda states: self._sense(states)[0]) if minimal else np.positive,
            observation_jacobian=(lambda states: self._sense(states)[1]) if minimal else np.eye(3),
            observation_noise=self._sensor_variances if minimal else np.full(3, LASER**2),
            constraint=lambda states: field.at(states)[:, 0] - robot.radius,
            constraint_gradient=lambda states: np.roll(field.at(states) * (0, 1, 1), -1, axis=1),
            reward=lambda states, actions, times: self._running(states, 0 * states, actions, times),
            expected_reward=self._running,
            final_reward=lambda states: self._arrival(states, 0 * states),
            expected_final_reward=self._arrival,
            start_mean=pose,
            start_covariance=covariance,
            low=low,
            high=self._limits,
            horizon=steps,
            guess=np.tile(_arc(pose, goal, steps), (steps, 1)).clip(0.7 * low, most),
            name="dock",
        )

    def _pace(self, actions: Floats) -> Floats:
        return np.sqrt(actions[:, :1] ** 2 + (0.1 * self._limits[0]) ** 2)

    def _motion_variances(self, states: Floats, actions: Floats) -> Floats:
        return self._pace(actions) * (PERIOD * np.array([SLIP, SLIP, SWERVE]) ** 2)

    def _sensor_variances(self, states: Floats, actions: Floats) -> Floats:
        """Return the sensors' variances (n, 6). On a standing robot a switch says nothing new."""
        variances = np.repeat(SWITCH_VARIANCE * self._limits[0] / self._pace(actions), 6, axis=1)
        variances[:, 5] = self._spec.compass_noise**2 / READINGS + self._spec.compass_bias**2
        return variances

    def _sense(self, states: Floats) -> tuple[Floats, Floats]:
        """Return four proximity readings, the goal detector's and the compass's, and a Jacobian."""
        count, reach = len(states), self._robot.radius + self._spec.proximity_range
        arms = reach * np.exp(1j * states[:, 2:]) * SIDES
        tips = (arms + states[:, :1] + 1j * states[:, 1:2]).view(float).reshape(-1, 2)
        outside, slopes = np.empty((count, 6)), np.zeros((count, 6, 3))
        walls = self._field.at(tips).reshape(count, 4, 3)
        outside[:, :4], slopes[:, :4, :2] = walls[..., 0], walls[..., 1:]
        slopes[:, :4, 2] = walls[..., 2] * arms.real - walls[..., 1] * arms.imag
        offsets = states[:, :2] - self._goal
        distances = np.sqrt(offsets**2 @ (1, 1) + 0.03**2)
        outside[:, 4:] = (distances - GOAL_SHARE * self._robot.goal_tolerance)[:, None]
        slopes[:, 4, :2] = offsets / distances[:, None]
        seen = expit(outside / -EDGE)
        slopes *= (seen * (seen - 1) / EDGE)[..., None]
        seen[:, 5], slopes[:, 5] = states[:, 2], (0, 0, 1)
        slopes[:, 4] *= self._spec.goal_detector
        return seen, slopes

    def _running(self, means: Floats, variances: Floats, actions: Floats, times: Ints) -> Floats:
        """Return a step's reward. It falls near a limit, since an action there has no feedback."""
        shares, variance = (actions / self._limits) ** 2, variances[:, 0] + variances[:, 1]
        margin = np.sqrt(variance.clip(0) + MARGIN**2)
        gap = self._field.at(means)[:, 0] - self._robot.radius - margin
        intrusion = (0.01 * np.logaddexp(0, gap / -0.01)) ** 2
        saturation = (shares * shares) ** 2 @ (LIMIT_COST, LIMIT_COST)
        effort = shares @ EFFORT_COST
        return -(effort + saturation + WALL_COST * intrusion + VARIANCE_COST * variance)

    def _arrival(self, means: Floats, variances: Floats) -> Floats:
        return -MISS_COST * (((means[:, :2] - self._goal) ** 2 + variances[:, :2]) @ (1, 1))


def _drive(states: Floats, actions: Floats) -> Floats:
    distances = PERIOD * actions[:, 0]
    turns = distances * actions[:, 1]
    headings, moved = states[:, 2] + turns / 2, states.copy()
    moved[:, 0] += distances * np.cos(headings)
    moved[:, 1] += distances * np.sin(headings)
    moved[:, 2] += turns
    return moved


def _drive_jacobian(states: Floats, actions: Floats) -> Floats:
    steps, jacobians = _drive(states, actions) - states, np.zeros((len(states), 3, 3))
    jacobians[:, range(3), range(3)] = 1
    jacobians[:, 0, 2], jacobians[:, 1, 2] = -steps[:, 1], steps[:, 0]
    return jacobians


def _arc(pose: Pose, goal: Point, steps: int) -> tuple[float, float]:
    """Return the constant action that leads to the goal, forwards or backwards."""
    x, y, _ = pose.to(Pose(*goal))
    chord = max(math.hypot(x, y), 1e-3)
    length = chord / float(np.sinc(math.atan2(y, abs(x)) / math.pi))
    return math.copysign(max(length, 0.1), x) / (steps * PERIOD), 2 * y / chord**2
