"""What `check` says of a map, and of a policy for one."""

from __future__ import annotations

from typing import Any

from pomdp_planners.cli.report import Answer
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.policy import NavigationPolicy, SolvedMap
from pomdp_planners.tasks.search.plan import SearchPlan
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import BLOCKING, OccupancyGrid


def describe(opened: MapSolver | NavigationPolicy | SolvedMap | SearchPlan) -> Answer:
    if isinstance(opened, SearchPlan):
        names = opened.survey.floor.names
        about = {"kind": "policy", "fingerprint": opened.map_fingerprint, "rooms": len(names)}
        return Answer(about, f"A search of {len(names)} rooms, by the policy {opened.name}.")
    if isinstance(opened, MapSolver):
        return _describe_map(opened.grid, opened.plan)
    solved = opened if isinstance(opened, SolvedMap) else opened.solved
    goal = opened.goal.tolist() if isinstance(opened, NavigationPolicy) else None
    data = {
        "kind": "policy",
        "fingerprint": solved.grid.fingerprint,
        "goal": goal,
        "states": len(solved.lattice.points),
        "subtasks": len(solved.subtasks) + bool(goal),
    }
    aim = f"the goal ({goal[0]:.2f}, {goal[1]:.2f})" if goal else "no goal yet"
    text = (
        f"A navigation policy for {aim}: {data['subtasks']} subtasks over {data['states']} states."
    )
    return Answer(data, text)


def _describe_map(grid: OccupancyGrid, plan: FloorPlan) -> Answer:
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
