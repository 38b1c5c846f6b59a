"""This module simulates a base with inertia, real wheels and late commands, in MuJoCo.

The world is not in the model. At each step a few solid stand-ins are moved to the cells and the
people that are nearest to the body, so a step costs the same on any map.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import mujoco
import numpy as np

from pomdp_planners.robot.signals import Command
from pomdp_planners.sim.base import STEERING_PLAY, STEP, Base, SimOptions
from pomdp_planners.sim.bodies import gaps_to_people, overlaps, solid_cells
from pomdp_planners.sim.physics.drives import AckermannDrive, DifferentialDrive
from pomdp_planners.sim.physics.model import CELLS, PEOPLE, SIDES, TIMESTEP, Chassis
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.rays import touches
from pomdp_planners.world.robot_spec import RobotSpec

CONTROL_PERIOD = 0.01  # s, of the base's controller
SETTLING = 0.3  # s for which a base that has been put down sinks onto its tyres
RELEASE = 0.005  # m from everything at which a contact has ended
PARKED = -9.0  # m: the height of a stand-in that is not needed
FLOOR = 0  # its number among the geoms


class PhysicsBase(Base):
    """This base is differential if the robot is, and otherwise has Ackermann steering."""

    def __init__(
        self,
        grid: OccupancyGrid,
        robot: RobotSpec,
        start: Pose,
        rng: np.random.Generator,
        options: SimOptions | None = None,
    ) -> None:
        super().__init__(grid, robot, start, rng, replace(options or SimOptions(), physics=True))
        self._chassis, self._cell = Chassis(self.robot), self.world.resolution
        self._model = model = mujoco.MjModel.from_xml_string(self._chassis.xml(self._cell))
        self._data = mujoco.MjData(model)
        self._wheels = [model.joint(side).qposadr[0] for side in SIDES]
        steered = () if self.robot.differential else SIDES
        self._knuckles = [model.joint(f"{side} steering").qposadr[0] for side in steered]
        self._put_down()

    def carry(self, pose: Pose) -> None:
        super().carry(pose)
        self._put_down()

    def _put_down(self) -> None:
        model, data, (x, y, yaw) = self._model, self._data, self.pose
        kind = DifferentialDrive if self.robot.differential else AckermannDrive
        self._controller = kind(self.robot, self._chassis)
        self._commands = deque([Command()] * round(self._options.command_delay / CONTROL_PERIOD))
        mujoco.mj_resetData(model, data)
        data.qpos[3:7] = _quaternion(yaw)
        mujoco.mj_step(model, data, round(SETTLING / TIMESTEP))
        data.qpos[:2] = x, y
        data.mocap_quat[:CELLS] = _quaternion(self.world.origin.yaw)

    def _drive(self, command: Command) -> None:
        data, controller = self._data, self._controller
        along, steer, _ = self._next_slip()
        controller.stretch = (1 + along) / self._scale
        controller.veer = steer * STEERING_PLAY - self._drift
        before, crowded, met = data.qpos[self._wheels], self._place_stand_ins(), False
        for _ in range(round(STEP / CONTROL_PERIOD)):
            self._commands.append(command)
            data.ctrl[:] = controller.controls(self._commands.popleft(), CONTROL_PERIOD)
            mujoco.mj_step(self._model, data, round(CONTROL_PERIOD / TIMESTEP))
            met = met or (crowded and bool((data.contact.geom != FLOOR).all(axis=1).any()))
        metres, turn = controller.travelled(
            (data.qpos[self._wheels] - before).tolist(), data.qpos[self._knuckles].tolist()
        )
        self.odometry = self.odometry.advance(metres, turn)
        self.velocity = Command(metres / STEP, turn / STEP)
        x, y, _, w, i, j, k = data.qpos[:7].tolist()
        self.pose = Pose(x, y, math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k)))
        if met:
            self.touching = self.touching or any(self.velocity)
        elif self.touching:
            near = self._people_within(RELEASE)
            self.touching = bool(near) or overlaps(self.world, self.robot.body, self.pose, RELEASE)

    def _place_stand_ins(self) -> bool:
        """Put them where the body could meet something within a step. Say whether it could."""
        places, body, world, pose = self._data.mocap_pos, self.robot.body, self.world, self.pose
        speed = math.hypot(*self._data.qvel[:2]) + abs(self._data.qvel[5]) * body.outer
        margin = speed * STEP + 0.02
        places[:, 2] = PARKED
        people = self._people_within(margin)[:PEOPLE]
        for number, place in enumerate(people, CELLS):
            places[number] = *place, 0.0
        if not touches(world, pose.x, pose.y, body.outer + margin):
            return bool(people)
        centres = world.centres(*solid_cells(world, pose[:2], body.outer + margin).T[::-1])
        gaps = body.gaps(pose.inverse().apply(centres))
        nearest = np.argsort(gaps)[: min(CELLS, int((gaps < margin + self._cell).sum()))]
        places[: len(nearest), :2], places[: len(nearest), 2] = centres[nearest], 0.0
        return bool(people or len(nearest))

    def _people_within(self, gap: float) -> list[list[float]]:
        if not (places := [person.position.tolist() for person in self.people if person.present]):
            return []
        gaps = gaps_to_people(self.robot.body, self.pose, places)
        return [places[index] for index in np.flatnonzero(gaps < gap)]


def _quaternion(yaw: float) -> tuple[float, ...]:
    return math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
