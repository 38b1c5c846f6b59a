"""Rooms as people would draw them, and their image."""

import math

import numpy as np
import pytest
from PIL import Image
from scenes import CLOSET, EAST, WEST, draw, space_of, three_rooms
from scipy import ndimage

from benchmarks.floor_plans import home, office
from benchmarks.rooms import found_rooms, recall_and_precision
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.world.basins import find_basins, find_saddles
from pomdp_planners.world.floor_plan import find_rooms
from pomdp_planners.world.keepout import with_keepout
from pomdp_planners.world.map_files import save_map
from pomdp_planners.world.room_files import load_room_hints

HALVES = [(0.1, 0.1, 5, 5.9), (5.15, 0.1, 10, 5.9)]


def counts(grid, hints=None):
    plan = find_rooms(space_of(grid), hints)
    return len(plan.rooms), len(plan.doors)


def test_the_measures_are_means_over_rooms():
    truth = np.repeat([1, 2, 0, 3], [400, 200, 100, 50])  # the last is too small to count
    found = np.repeat([1, 2, 0], [300, 400, 50])
    assert recall_and_precision(found, truth) == pytest.approx(((3 / 4 + 1) / 2, (1 + 1 / 2) / 2))


@pytest.mark.parametrize("drawn", [home, office])
def test_furnished_plans_have_the_rooms_that_were_drawn(drawn):
    recall, precision = np.mean(
        [
            recall_and_precision(found_rooms(grid) * grid.free, truth * grid.free)
            for grid, truth in map(drawn, range(6))
        ],
        axis=0,
    )
    assert recall >= 0.92
    assert precision >= 0.95


def test_every_doorway_of_a_home_is_a_door():
    grid, truth = home(0)
    doorways, count = ndimage.label(grid.free & (truth == 0))
    middles = grid.centres(
        *np.transpose(ndimage.center_of_mass(doorways, doorways, range(1, count + 1)))
    )
    doors = MapSolver(grid).door_frames.mean(axis=1)
    assert len(doors) == count > 4
    assert np.linalg.norm(doors - middles[:, None], axis=2).min(axis=1).max() < 0.2


def test_a_double_door_parts_rooms_unless_the_file_limits_doors(tmp_path):
    grid = draw([*HALVES, (4.9, 2, 5.2, 3.9)], size=(10.1, 6))
    (door,) = find_rooms(space_of(grid)).doors
    assert math.dist(*door.ends) == pytest.approx(1.9, abs=0.15)
    for text, rooms in (("max_door_width: 1.4", 1), ("max_doorway_width: 1.6", 1), ("{}", 2)):
        (tmp_path / "rooms.yaml").write_text(text)
        assert counts(grid, load_room_hints(tmp_path / "rooms.yaml"))[0] == rooms


def test_a_gap_as_wide_between_two_cupboards_does_not():
    cupboards = [(4.5, 0, 5.7, 2), (4.5, 3.9, 5.7, 6)]
    assert counts(draw([(0.1, 0.1, 10, 5.9)], cupboards, size=(10.1, 6))) == (1, 0)


def test_the_pier_between_two_doors_is_a_wall():
    doors = [(4.9, 1.4, 5.2, 2.4), (4.9, 3.6, 5.2, 4.6)]
    assert counts(draw([*HALVES, *doors], size=(10.1, 6))) == (2, 2)


@pytest.mark.parametrize("turn", [0, 0.7])
def test_a_desk_is_furniture_however_the_map_is_turned(turn):
    grid = draw([(6, 0.1, 8.8, 6)], [(6.6, 2.6, 8.2, 3.4)], size=(9, 11), turn=turn)
    assert counts(grid) == (1, 0)


def test_narrow_corridors_that_cross_are_one_room():
    assert counts(draw([(0, 4, 16, 5.1), (4, 0, 5.1, 9), (11, 0, 12.1, 9)], size=(16, 9))) == (1, 0)


@pytest.mark.parametrize("radius", [0.05, 0.4, 2.0])
def test_the_rooms_do_not_depend_on_the_robot(flat, radius):
    plan = find_rooms(space_of(three_rooms(), radius=radius))
    assert sorted(room.area for room in plan.rooms) == sorted(r.area for r in flat.plan.rooms)


def test_a_keep_out_zone_makes_no_rooms():
    grid = draw([(0.1, 0.1, 10, 5.9)], size=(10.1, 6))
    mask = draw([(0, 0, 11, 6)], [(5, 0, 5.2, 2.5), (5, 3.5, 5.2, 6)], size=(10.1, 6))
    solver = MapSolver(with_keepout(grid, mask))
    assert solver.space.clearance.at(5.1, 1) < 0
    assert (len(solver.plan.rooms), len(solver.plan.doors)) == (1, 0)


def test_each_cell_is_in_the_basin_of_its_steepest_ascent():
    heights = np.pad(np.random.default_rng(0).uniform(0.1, 1, (12, 15)), 1).astype(np.float32)
    basins, peaks = find_basins(heights)
    run = np.hypot(*np.mgrid[-1:2, -1:2]).clip(1)
    for row, column in np.argwhere(heights):
        around = np.s_[row - 1 : row + 2, column - 1 : column + 2]
        steepest = ((heights[around] - heights[row, column]) / run).argmax()
        assert basins[around].flat[steepest] == basins[row, column]
    tops = heights[(ndimage.maximum_filter(heights, 3) == heights) & (heights > 0)]
    assert sorted(peaks[1:]) == sorted(tops)
    saddles = find_saddles(basins, heights)
    for (one, other), height in zip(saddles.basins, saddles.heights, strict=True):
        beside = ndimage.maximum_filter(heights * (basins == other), 3)
        assert height == np.minimum(heights, beside)[basins == one].max()


@pytest.mark.parametrize("placement", [{}, {"resolution": 0.02, "origin": (3, -2, 2.0)}])
def test_the_image_of_rooms_lies_as_the_maps_own(cli, tmp_path, placement):
    rooms = [(0.5, 0.5, 4, 3), (0.5, 3.1, 4, 6), (6, 0.5, 8, 2.5)]  # the last has no door
    pocket, leg = (4.1, 1, 4.3, 2), (2, 2, 2.1, 2.1)
    grid = draw([*rooms, (1, 2.9, 1.8, 3.2), pocket], [leg], size=(9, 8), **placement)
    save_map(grid, tmp_path / "map.yaml")
    status, answer, _ = cli("check map.yaml --labels rooms.png")
    assert (tmp_path / "rooms.png").read_bytes()[24:26] == bytes([16, 0])  # 16 bits of grey
    labels = np.array(Image.open(tmp_path / "rooms.png"))[::-1]
    assert (status, labels.shape, labels.max()) == (0, grid.cells.shape, answer["rooms"])
    for box, number in zip([*rooms, pocket], (1, 3, 2, 1), strict=True):
        assert (labels[draw([box], size=(9, 8), **placement).free] == number).all()
    assert not labels[~grid.free & ~draw([leg], size=(9, 8), **placement).free].any()
    for number, room in enumerate(answer["room_list"], 1):
        column, row = grid.to_cells(room["centre"]).astype(int)
        assert (room["name"], labels[row, column]) == (f"room {number}", number)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("check tiger.pomdp --labels rooms.png", "--labels does not apply to a model"),
        ("check map.yaml --labels rooms.jpg", "must end in .png"),
        ("check map.yaml --labels map.pgm", "would overwrite the map"),
        ("check map.yaml --labels map.yaml/rooms.png", "cannot be written"),
    ],
)
def test_an_image_that_cannot_be_written_is_refused(cli, line, cause):
    status, _, error = cli(line)
    assert status == 2
    assert cause in error


def test_one_name_makes_one_room_of_spaces_that_do_not_touch(tmp_path):
    places = [list(place) for place in (WEST, EAST, CLOSET)]
    (tmp_path / "rooms.yaml").write_text(f"rooms: {{stores: {{points: {places}}}}}")
    plan = find_rooms(space_of(three_rooms()), load_room_hints(tmp_path / "rooms.yaml"))
    assert [room.name for room in plan.rooms] == ["stores", "room 2"]
    assert len(np.unique(plan.labels.at(places, outside=-1))) == 3


def test_an_outline_right_across_a_room_leaves_a_room_on_each_side(tmp_path):
    outline = [[4, -1], [6, -1], [6, 2.9], [4, 2.9]]
    (tmp_path / "rooms.yaml").write_text(f"rooms: {{bar: {{polygon: {outline}}}}}")
    for top, rooms in ((2.9, 3), (5, 2)):
        grid = draw([(0.1, 0.1, 10, top)], size=(10.1, 6))
        plan = find_rooms(space_of(grid), load_room_hints(tmp_path / "rooms.yaml"))
        assert (len(plan.rooms), plan.room_at(5, 1).name) == (rooms, "bar")
