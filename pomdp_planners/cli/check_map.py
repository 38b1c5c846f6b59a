"""This module holds what `check` says of a map."""

from __future__ import annotations

from typing import Any

from pomdp_planners.cli.report import Answer
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import BLOCKING, OccupancyGrid


def describe_map(grid: OccupancyGrid, plan: FloorPlan) -> Answer:
    """Count a map's free, occupied and unknown cells, and list its rooms."""
    height, width = grid.cells.shape
    data: dict[str, Any] = {
        "kind": "map",
        "width": width,
        "height": height,
        "resolution": grid.resolution,
        "origin": list(grid.origin),
        "free": int(grid.free.sum()),
        "occupied": int((grid.cells >= BLOCKING).sum()),
        "unknown": int((grid.cells < 0).sum()),
        "rooms": len(plan.rooms),
        "doors": len(plan.doors),
        "room_list": [vars(room) for room in plan.rooms],
        "fingerprint": grid.fingerprint,
    }
    lines = [
        f"A map of {width} x {height} cells of {grid.resolution:g} m: {data['free']} free, "
        f"{data['occupied']} occupied, {data['unknown']} unknown.",
        f"{len(plan.rooms)} rooms and {len(plan.doors)} doors for this robot.",
        *(
            "  {:<16} {:6.1f} m^2 around {:.2f} {:.2f}".format(room.name, room.area, *room.centre)
            for room in plan.rooms
        ),
    ]
    return Answer(data, "\n".join(lines))
