"""This module gives a node each new map, with the keep-out masks laid over it."""

from __future__ import annotations

from collections.abc import Callable

from nav_msgs import msg as nav

from pomdp_planners.errors import InputError
from pomdp_planners.ros.conversions import grid_from
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.keepout import with_keepout


class MapLink:
    """This calls `use` when the map or the mask changes, with the map or with the mask's fault.

    The zones are those of the parameter `keepout` together with those on `keepout_filter_mask`.
    """

    def __init__(
        self, node: PlannerNode, use: Callable[[OccupancyGrid | InputError], None]
    ) -> None:
        self._use, self._frame, self._last = use, node.parameters["map_frame"], ""
        self._from_file = node.parameters.keepout
        self._grid: OccupancyGrid | None = None
        self._mask: OccupancyGrid | InputError | None = None
        node.create_subscription(nav.OccupancyGrid, "keepout_filter_mask", self._on_mask, LATCHED)
        node.on_new_map(self._on_map)

    def _on_map(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self._pass_on()

    def _on_mask(self, message: nav.OccupancyGrid) -> None:
        try:
            if (frame := message.header.frame_id.lstrip("/")) not in ("", self._frame):
                raise InputError(f"it is in the frame '{frame}', not '{self._frame}'")
            self._mask = grid_from(message)
        except InputError as error:
            self._mask = InputError(f"the keep-out mask is refused: {error}")
        self._pass_on()

    def _pass_on(self) -> None:
        if isinstance(self._mask, InputError):
            self._last = ""
            self._use(self._mask)
        elif self._grid:
            grid = with_keepout(self._grid, self._from_file, self._mask)
            if grid.fingerprint != self._last:
                self._last = grid.fingerprint
                self._use(grid)
