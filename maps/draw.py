"""Draws house, office and hall: `./run exec python maps/draw.py`. Lengths are in metres."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

RESOLUTION, MARGIN, WALL = 0.05, 0.5, 0.1
FREE, UNKNOWN, OCCUPIED = 254, 205, 0


class Drawing:
    def __init__(self, width: float, height: float) -> None:
        shape = [round((side + 2 * MARGIN) / RESOLUTION) for side in (height, width)]
        self.y, self.x = (np.indices(shape) + 0.5) * RESOLUTION - MARGIN
        self.free, self.floor = np.zeros(shape, bool), np.zeros(shape, bool)

    def box(self, x0: float, y0: float, x1: float, y1: float, free: bool = False) -> None:
        inside = (self.x > x0) & (self.x < x1) & (self.y > y0) & (self.y < y1)
        self.free[inside] = free
        self.floor[inside] |= free

    def room(self, x0: float, y0: float, x1: float, y1: float) -> None:
        self.box(x0 + WALL / 2, y0 + WALL / 2, x1 - WALL / 2, y1 - WALL / 2, free=True)

    def door(self, x0: float, y0: float, x1: float, y1: float) -> None:
        across, along = WALL * (x0 == x1), WALL * (y0 == y1)
        self.box(x0 - across, y0 - along, x1 + across, y1 + along, free=True)

    def disc(self, x: float, y: float, radius: float) -> None:
        self.free[np.hypot(self.x - x, self.y - y) < radius] = False

    def legs(self, x0: float, y0: float, x1: float, y1: float) -> None:
        for x in (x0, x1):
            for y in (y0, y1):
                self.box(x, y, x + RESOLUTION, y + RESOLUTION)

    def chair(self, x: float, y: float) -> None:
        self.legs(x - 0.2, y - 0.2, x + 0.15, y + 0.15)

    def save(self, name: str) -> None:
        """Walls and the outlines of furniture are occupied; what lies behind them is unknown."""
        walls = ndimage.binary_dilation(self.floor, np.ones((3, 3)), iterations=2) & ~self.floor
        surface = walls | ndimage.binary_dilation(self.free, np.ones((3, 3)))
        grey = np.select([self.free, surface], [FREE, OCCUPIED], UNKNOWN).astype(np.uint8)
        Image.fromarray(grey[::-1]).save(Path(__file__).with_name(f"{name}.png"), optimize=True)


def house() -> Drawing:
    plan = Drawing(15, 9)
    plan.room(0, 0, 6, 5)  # living room
    plan.box(0, 1.2, 0.95, 3.6)  # sofa
    plan.box(1.7, 1.9, 2.3, 2.9)  # coffee table
    plan.box(2.2, 0, 4.2, 0.45)  # sideboard
    plan.disc(3.9, 2.2, 0.4)  # armchair
    plan.disc(5.55, 0.45, 0.25)  # plant
    plan.room(0, 5, 6, 9)  # kitchen
    plan.box(0, 8.35, 4.2, 9)  # worktops
    plan.box(0, 6.2, 0.65, 9)
    plan.box(5.25, 8.25, 6, 9)  # fridge
    plan.box(2.8, 6.4, 4.3, 7.2)  # table
    plan.chair(2.45, 6.8)
    plan.chair(4.65, 6.8)
    plan.room(6, 3.7, 15, 5.3)  # hall
    plan.box(14.6, 3.7, 15, 5.3)  # cupboard
    plan.room(6, 5.3, 8.6, 9)  # bathroom
    plan.box(6, 8.2, 7.8, 9)  # bath
    plan.box(8.1, 6.6, 8.6, 7.3)  # basin
    plan.room(8.6, 5.3, 15, 9)  # bedroom
    plan.box(11.2, 6.9, 13, 9)  # bed
    plan.box(10.7, 8.55, 13.5, 9)
    plan.box(8.6, 6.8, 9.25, 9)  # wardrobe
    plan.room(6, 0, 10.5, 3.7)  # study
    plan.box(8.2, 0, 10.5, 0.75)  # desk
    plan.chair(9.3, 1.2)
    plan.box(6, 2.2, 6.4, 3.7)  # shelves
    plan.room(10.5, 0, 15, 3.7)  # guest room
    plan.box(13, 0, 15, 1.4)  # bed
    plan.box(10.5, 0, 11.1, 1.6)  # chest
    plan.disc(14.3, 2.9, 0.3)  # stool
    for door in [
        (1.0, 5, 2.2, 5),
        (6, 4.05, 6, 4.95),
        (6, 1.0, 6, 1.8),
        (6.8, 5.3, 7.6, 5.3),
        (9.6, 5.3, 10.5, 5.3),
        (8.2, 3.7, 9.0, 3.7),
        (11.6, 3.7, 12.4, 3.7),
    ]:
        plan.door(*door)
    return plan


def office() -> Drawing:
    plan = Drawing(24, 16)
    plan.room(0, 4, 19, 5.8)  # a ring of corridors
    plan.room(0, 10.2, 19, 12)
    plan.room(0, 4, 1.8, 12)
    plan.room(17.2, 4, 19, 12)
    for left in (0, 4, 8, 12):  # offices, south and north
        plan.room(left, 0, left + 4, 4)
        plan.door(left + 2.6, 4, left + 3.5, 4)
        plan.box(left, 0.8, left + 1.7, 1.6)
        plan.chair(left + 1.0, 2.05)
        plan.box(left + 2.6, 0, left + 4, 0.45)
        plan.room(left, 12, left + 4, 16)
        plan.door(left + 0.5, 12, left + 1.4, 12)
        plan.box(left + 2.3, 14.4, left + 4, 15.2)
        plan.chair(left + 3.0, 13.95)
    plan.room(1.8, 5.8, 9, 10.2)  # meeting room
    plan.door(1.8, 7.5, 1.8, 8.4)
    plan.door(7.6, 5.8, 8.5, 5.8)
    plan.box(3.8, 7.5, 7.0, 8.5)
    for x in (4.3, 5.4, 6.5):
        plan.chair(x, 7.1)
        plan.chair(x, 8.9)
    plan.room(9, 5.8, 12, 10.2)  # store
    plan.door(10.1, 10.2, 10.9, 10.2)
    plan.box(9, 5.8, 9.55, 9.2)
    plan.box(11.45, 5.8, 12, 9.2)
    plan.room(12, 5.8, 17.2, 10.2)  # kitchen
    plan.door(15.6, 5.8, 16.6, 5.8)
    plan.door(15.6, 10.2, 16.6, 10.2)
    plan.box(12, 5.8, 12.65, 10.2)
    plan.disc(14.4, 8, 0.55)
    plan.room(16, 0, 24, 4)  # lobby
    plan.door(17.4, 4, 18.6, 4)
    plan.box(19.6, 1.2, 20.3, 2.8)
    plan.disc(23.4, 0.6, 0.3)
    plan.room(19, 4, 24, 16)  # open-plan office
    plan.room(16, 12, 24, 16)
    plan.door(21, 4, 22.2, 4)
    plan.door(19, 10.6, 19, 11.6)
    for y in (6.0, 9.0, 12.0):
        plan.box(21.4, y, 24, y + 1.4)
        plan.chair(22.6, y - 0.4)
    plan.box(16, 15.2, 20, 16)
    return plan


def hall() -> Drawing:
    plan = Drawing(36, 14)
    plan.room(0, 0, 36, 10)  # hall
    plan.box(33, 2, 36, 8)  # stage
    for x in (9, 18, 27):  # the piers that carry the roof
        plan.box(x - 0.25, 0, x + 0.25, 0.45)
        plan.box(x - 0.25, 9.55, x + 0.25, 10)
    plan.box(0, 3, 0.8, 7)  # counter
    plan.room(0, 10, 8, 14)  # foyer
    plan.door(3.2, 10, 5.0, 10)
    plan.box(0, 13.4, 3, 14)  # coats
    plan.room(29, 10, 36, 14)  # store
    plan.door(31, 10, 32.2, 10)
    plan.box(33.5, 12.4, 36, 14)  # stacked chairs
    return plan


if __name__ == "__main__":
    house().save("house")
    office().save("office")
    hall().save("hall")
