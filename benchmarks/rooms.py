"""Rooms against the truth, on drawn plans and on those of Bormann et al. (ICRA 2016)."""

from __future__ import annotations

import argparse
import os
import time
import tracemalloc
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks.floor_plans import RESOLUTION, Plan, home, office, warehouse
from benchmarks.measuring import print_table
from pomdp_planners.numerics.arrays import Ints
from pomdp_planners.resources import find_map
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.world.floor_plan import find_rooms
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import FREE, OCCUPIED, OccupancyGrid
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.regions import resample

SMALLEST = 100  # cells: Bormann et al. leave out rooms of no more, whether true or found
FIRST_SEED = 200  # the lower ones served development, and serve the tests


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plans", type=int, default=20, help="drawn homes, and as many offices")
    parser.add_argument("--folder", type=Path, help="Bormann et al.'s test_maps (default: in data)")


def run(arguments: argparse.Namespace) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.plans)
    sets = {"drawn homes": map(home, seeds), "drawn offices": map(office, seeds)}
    folder = arguments.folder or Path(os.environ.get("POMDP_PLANNERS_DATA", ""), "rooms")
    if paths := sorted(folder.glob("*_furnitures.png")):
        sets["Bormann et al., development"] = map(public_plan, paths[::2])
        sets["Bormann et al., held out"] = map(public_plan, paths[1::2])
    else:
        print(f"Bormann et al.'s plans are left out: {folder} has no *_furnitures.png")
    print_table(
        "Rooms on furnished plans",
        ["Plans", "Number", "Recall", "Precision", "Recall, free cells", "Precision, free cells"],
        ([name, *_figures(plans)] for name, plans in sets.items()),
    )
    maps = {name: load_map(find_map(name)) for name in ("house", "office")}
    print_table(
        "Finding rooms, doors and pieces",
        ["Map", "Rooms", "Doors", "Pieces", "CPU seconds", "MB"],
        ([name, *_cost(grid)] for name, grid in (maps | {"warehouse": warehouse()}).items()),
    )


def recall_and_precision(found: Ints, truth: Ints) -> tuple[float, float]:
    """Return the mean share of a true room that is in one found room, and the reverse."""
    shape = found.max() + 1, truth.max() + 1
    overlaps = np.bincount((found * shape[1] + truth).ravel(), minlength=shape[0] * shape[1])
    overlaps = overlaps.reshape(shape)
    found_areas, true_areas = overlaps[1:].sum(axis=1), overlaps[:, 1:].sum(axis=0)
    rows, columns = found_areas > SMALLEST, true_areas > SMALLEST
    overlaps = overlaps[1:, 1:][rows][:, columns]
    recalls = overlaps.max(axis=0) / true_areas[columns]
    return float(recalls.mean()), float((overlaps.max(axis=1) / found_areas[rows]).mean())


def found_rooms(grid: OccupancyGrid) -> Ints:
    """Return each cell's room from 1, as `check --labels` writes it."""
    return resample(MapSolver(grid).plan.room_labels, grid, outside=-1) + 1


def public_plan(path: Path) -> Plan:
    """Read a furnished plan, and the truth beside it: white rooms between black lines."""
    outlines = path.with_name(path.name.replace("_furnitures", "_gt_segmentation"))
    free, white = (np.array(Image.open(file).convert("L"))[::-1] > 250 for file in (path, outlines))
    grid = OccupancyGrid(np.where(free, FREE, OCCUPIED), RESOLUTION, Pose())
    return Plan(grid, ndimage.label(white, np.ones((3, 3)))[0])


def _figures(plans: Iterable[Plan]) -> list[object]:
    scores = []
    for grid, truth in plans:
        found = found_rooms(grid)
        on_free = recall_and_precision(found * grid.free, truth * grid.free)
        scores.append(recall_and_precision(found, truth) + on_free)
    return [len(scores), *(f"{score:.1%}" for score in np.mean(scores, axis=0))]


def _cost(grid: OccupancyGrid) -> list[object]:
    space = MapSolver(grid).space
    tracemalloc.start()
    find_rooms(space)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    began = time.process_time()
    plan = find_rooms(space)
    seconds = time.process_time() - began
    counts = len(plan.rooms), len(plan.doors), plan.labels.cells.max() + 1
    return [*counts, f"{seconds:.2f}", f"{peak / 1e6:.0f}"]
