"""A map that changes, and keep-out masks, through the real nodes."""

from dataclasses import replace

import numpy as np
from nav_msgs import msg as nav
from ros_helpers import ending, running
from scenes import EAST, MIDDLE, WEST, furnished, write_grid, write_map

from pomdp_planners.errors import ErrorCode
from pomdp_planners.ros.conversions import grid_message
from pomdp_planners.ros.node import LATCHED
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid


def test_a_drive_goes_on_through_new_maps_and_heeds_the_masks(tmp_path):
    (folder := tmp_path / "mask").mkdir()
    own = {"keepout": str(write_map(folder, [[0]], resolution=0.5, origin=[7.5, 0.8, 0]))}
    grid = furnished()
    with running(tmp_path, write_grid(tmp_path, grid), executor=own, solver_server=own) as ros:
        maps, masks = (
            ros.node.create_publisher(nav.OccupancyGrid, topic, LATCHED)
            for topic in ("map", "keepout_filter_mask")
        )
        ros.wait(lambda: maps.get_subscription_count() > 2, "the map's subscribers")
        ros.wait(lambda: masks.get_subscription_count() > 1, "the mask's subscribers")
        assert "is in a keep-out zone" in ending(ros, ros.send((7.7, 1.0)))[1].error_msg

        handle = ros.send(EAST)
        ros.wait(lambda: abs(ros.speed) > 0.2, "the robot to move")
        for margin in range(1, 12):
            cells = np.pad(grid.cells, ((margin, 0), (margin, 0)), constant_values=-1)
            cells[60 + margin, 140 + 2 * margin] = 100
            grown = OccupancyGrid(cells, 0.05, Pose(-0.05 * margin, -0.05 * margin))
            maps.publish(grid_message(grown, 0.0, "map"))
            ros.wait_for(lambda: False, 0.1)
        assert ending(ros, handle)[1].error_code == ErrorCode.NONE

        handle = ros.send(WEST)
        ros.wait(lambda: abs(ros.speed) > 0.2, "the robot to move again")
        masks.publish(grid_message(OccupancyGrid([[100]], 1.0, Pose(1, 1)), 0.0, "map"))
        result = ending(ros, handle)[1]
        assert result.error_code == ErrorCode.GOAL_OCCUPIED
        assert "keep-out zone" in result.error_msg

        maps.publish(grid_message(replace(grid, resolution=50.0), 0.0, "map"))
        ros.wait(lambda: "cannot use the map" in ros.stack.log("executor"), "the refusal")
        result = ending(ros, ros.send(MIDDLE))[1]
        assert result.error_code == ErrorCode.NO_MAP
        assert "Is its resolution right" in result.error_msg
        assert ros.contacts == 0
