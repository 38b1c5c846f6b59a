"""This module holds the parameters of coastal navigation."""

from __future__ import annotations

from dataclasses import dataclass

from pomdp_planners.options import Options, option
from pomdp_planners.robot.driving.coastal.plans import Stakes
from pomdp_planners.robot.localisation.touch_tracker import TouchOptions
from pomdp_planners.robot.localisation.tracker import TrackerOptions
from pomdp_planners.world.robot_spec import RobotSpec

MISSED_FIX = 0.4  # of a wrong stop: a robot that misses a landmark mostly finds another
COMPASS = 0.02  # rad after 1 m: this stands in for a compass's steady bias
SWEPT, SWEEP = 0.6, 0.3  # m within which the goal's mark is soon found; and else, of a wrong stop


@dataclass(frozen=True, kw_only=True)
class CoastalOptions(Options):
    """These options say what a drive will pay to stay localised, and how far the laser sees."""

    wrong_stop: float = option(
        300.0, "The cost of stopping beyond the goal's tolerance; 0 for no detours, s", 0, 1e5
    )
    laser_range: float = option(30.0, "The laser's true reach, if its scans claim more, m", 0.5, 30)

    def stakes(self, robot: RobotSpec, odometry: TrackerOptions) -> Stakes:
        """Return the model's numbers, for a robot whose odometry errs as its tracker assumes."""
        return Stakes(
            position=odometry.odometry_noise**2 + 0.0,
            heading=odometry.heading_noise**2 + 0.0,
            scale=odometry.scale_error**2 + 0.0,
            tolerance=float(robot.goal_tolerance),
            wrong_stop=float(self.wrong_stop),
            missed_fix=MISSED_FIX * self.wrong_stop,
        )

    def stakes_by_touch(self, odometry: TouchOptions) -> Stakes:
        """Return the same for minimal sensors: a compass holds the yaw; a miss costs a sweep."""
        variances = odometry.slip**2 + 0.0, COMPASS**2, odometry.scale_error**2 + 0.0
        return Stakes(*variances, SWEPT, SWEEP * self.wrong_stop, 0.0)
