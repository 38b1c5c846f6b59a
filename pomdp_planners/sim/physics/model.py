"""This module sizes a vehicle from a `RobotSpec`, and describes it in MuJoCo's XML."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.sim.bodies import BODY
from pomdp_planners.world.robot_spec import RobotSpec

TIMESTEP = 0.005  # s
CELLS, PEOPLE = 16, 4  # solid stand-ins, which are moved to whatever is nearest to the body
DENSITY = 60.0  # kg for each square metre of the floor that the body covers
GRIP = 0.9  # the tyres' coefficient of friction
THRUST = 12.0  # m/s^2 that the motors could give, which is more than the tyres pass on
SERVO_SECONDS = 0.02  # the time constant of a motor's speed, and of the steering's angle
ROTOR = 0.3  # a motor's own inertia, as a share of the load's
SIDES = {"left": 1, "right": -1}


class Chassis:
    """A chassis has its driven wheels on the base's y axis, `track` apart.

    A differential one also rests on two casters. Any other steers two wheels, `wheelbase` ahead.
    """

    def __init__(self, robot: RobotSpec) -> None:
        self._robot, body = robot, robot.body
        low, high = body.corners.min(axis=0), body.corners.max(axis=0)
        self._length, self._width = (high - low + 2 * body.rounding).tolist()
        self.track = 0.8 * self._width
        self.wheelbase = max(0.8 * (float(high[0]) + body.rounding), 0.3 * self._length)
        self.wheel_radius = min(max(0.12 * self._width, 0.02), 0.12)
        self._mass = DENSITY * self._length * self._width * (math.pi / 4 if body.is_disc else 1)

    def xml(self, cell: float) -> str:
        """Return the model of the vehicle, the floor, and stand-ins for cells of this size."""
        radius, mass, steered = self.wheel_radius, self._mass, not self._robot.differential
        load = mass / 2 * radius**2  # the inertia that one motor moves
        inertia = mass / 12 * np.array([self._width**2, self._length**2, 0]) + mass * radius**2 / 3
        inertia[2] = mass / 12 * (self._width**2 + self._length**2)
        parts, actuators = [], []
        for name, side in SIDES.items():
            across = side * self.track / 2
            parts.append(self._wheel(name, 0, across, ROTOR * load))
            actuators.append(
                f'<velocity joint="{name}" kv="{(1 + ROTOR) * load / SERVO_SECONDS}" '
                f'forcerange="{-THRUST * load / radius} {THRUST * load / radius}"/>'
            )
            if not steered:  # casters that roll freely, on springs so that the wheels bear the load
                parts.append(
                    f'<geom class="tyre" condim="1" solref="0.04 1" size="{radius / 2}" '
                    f'pos="{side * 0.42 * self._length} 0 {-radius / 2}" mass="0"/>'
                )
        for name, side in SIDES.items() if steered else ():
            knuckle = f'<joint name="{name} steering" axis="0 0 1" armature="{load}"/>'
            across = side * self.track / 2
            parts.append(self._wheel(f"{name} front", self.wheelbase, across, load / 50, knuckle))
            actuators.append(
                f'<position joint="{name} steering" kp="{4 * load / SERVO_SECONDS**2}" '
                f'kv="{4 * load / SERVO_SECONDS}"/>'
            )
        meshes, shell = self._shell()
        stand_in = '<body mocap="true" pos="0 0 -9"><geom class="obstacle" {}/></body>'.format
        return f"""
        <mujoco>
          <option timestep="{TIMESTEP}" integrator="implicitfast" cone="elliptic" impratio="10"/>
          <default>
            <geom solref="0.01 1"/>
            <default class="tyre">
              <geom contype="1" conaffinity="0" priority="1" friction="{GRIP}"/>
            </default>
            <default class="shell"><geom contype="2" conaffinity="0" friction="0.2"/></default>
            <default class="obstacle"><geom contype="0" conaffinity="2" friction="0.2"/></default>
          </default>
          <asset>{meshes}</asset>
          <worldbody>
            <geom name="floor" type="plane" size="0 0 1" contype="0" conaffinity="1"/>
            <body pos="0 0 {radius}">
              <freejoint/>
              <inertial pos="{0.35 * self.wheelbase * steered} 0 {-radius / 3}" mass="{mass}"
                        diaginertia="{_words(inertia)}"/>
              {shell} {"".join(parts)}
            </body>
            {stand_in(f'type="box" size="{cell / 2} {cell / 2} 1"') * CELLS}
            {stand_in(f'type="cylinder" size="{BODY} 1"') * PEOPLE}
          </worldbody>
          <actuator>{"".join(actuators)}</actuator>
        </mujoco>"""

    def _wheel(self, name: str, x: float, y: float, rotor: float, knuckle: str = "") -> str:
        return (
            f'<body pos="{x} {y} 0">{knuckle}<joint name="{name}" axis="0 1 0" armature="{rotor}"/>'
            f'<geom class="tyre" size="{self.wheel_radius}" mass="{self._mass / 50}"/></body>'
        )

    def _shell(self) -> tuple[str, str]:
        """Return the meshes and the geoms of the body's outline, at the height of the axles."""
        body, half = self._robot.body, self.wheel_radius / 2
        if body.is_disc:
            return "", f'<geom class="shell" type="cylinder" size="{body.rounding} {half}"/>'
        meshes = geoms = ""
        for number, piece in enumerate(_trapezoids(body.corners)):
            corners = np.array([(x, y, z) for x, y in piece for z in (-half, half)])
            meshes += f'<mesh name="piece{number}" vertex="{_words(corners)}"/>'
            geoms += f'<geom class="shell" type="mesh" mesh="piece{number}"/>'
        return meshes, geoms


def _trapezoids(corners: Floats) -> Iterator[Floats]:
    """Cut a polygon (n, 2) into convex pieces (4, 2), which are all that MuJoCo collides."""
    edges = [sorted(edge) for edge in pairwise([*corners.tolist(), corners[0].tolist()])]
    for back, front in pairwise(np.unique(corners[:, 0])):
        spanning = [edge for edge in edges if edge[0][0] <= back and edge[1][0] >= front]
        sides = sorted((np.interp([back, front], *np.transpose(e)) for e in spanning), key=sum)
        for lower, upper in zip(sides[::2], sides[1::2], strict=True):
            if front - back > 1e-3:
                yield np.column_stack([[back, front] * 2, [*lower, *upper]])


def _words(numbers: Floats) -> str:
    return " ".join(map(str, numbers.ravel().tolist()))
