"""This module holds the colours that pictures and RViz markers share. It needs no matplotlib."""

from __future__ import annotations

from pomdp_planners.world.floor_plan import FloorPlan

INK = "#2b2f36"
SOLID = "#d5d8dc"
DOOR = "#d98a1f"
PATH = "#1456c4"
REVERSE = "#c2258a"
POLICY = "#76818f"
BELIEF = "#0a9396"
START = "#1b9e4b"
GOAL = "#d62839"
WALKER = "#7b3fb5"
CHANGES = {"moved": "#8a5a2b", "vacated": "#8a5a2b", "added": "#e8590c", "shut": GOAL}
ROOMS = ("#dbeafe", "#fdecc8", "#d9f2dd", "#f9dfe4", "#e7e0f7", "#d3f0f0", "#f1f3cd", "#f0e2d6")


def room_colours(plan: FloorPlan) -> list[str]:
    """Return a colour for each room that differs, if it can, from those of its neighbours."""
    chosen: list[str] = []
    for index in range(len(plan.rooms)):
        taken = {chosen[min(door.rooms)] for door in plan.doors if max(door.rooms) == index}
        order = ROOMS[index % len(ROOMS) :] + ROOMS
        chosen.append(next((colour for colour in order if colour not in taken), order[0]))
    return chosen
