import math

import numpy as np
import pytest
from scenes import CLOSET, EAST, MIDDLE, WALL, WEST, draw, space_of, three_rooms
from scipy import ndimage

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.resources import find_map
from pomdp_planners.world.floor_plan import find_rooms
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.regions import resample
from pomdp_planners.world.room_files import load_room_hints, rooms_file_for


def hinted(tmp_path, text):
    (tmp_path / "map.rooms.yaml").write_text(text)
    return find_rooms(space_of(three_rooms()), load_room_hints(tmp_path / "map.rooms.yaml"))


@pytest.mark.parametrize(
    ("placement", "frame"),
    [
        ({}, Pose()),
        ({"resolution": 0.1}, Pose()),
        ({"origin": (3, -2, 2.0)}, Pose(3, -2, 2.0)),
        ({"turn": 0.2, "size": (12, 6)}, Pose(yaw=0.2)),
    ],
)
def test_doors_are_found_where_they_are(placement, frame):
    plan = find_rooms(space_of(three_rooms(**placement)))
    assert len({plan.room_at(*frame.apply(p)) for p in (WEST, MIDDLE, EAST, CLOSET)}) == 4
    assert len(plan.rooms) == 4
    doors = sorted(
        frame.inverse().apply(np.mean(door.ends, axis=0)).tolist() for door in plan.doors
    )
    assert np.allclose(doors, [(3.15, 2.3), (6.25, 0.8)], atol=0.12)
    assert [math.dist(*door.ends) for door in plan.doors] == pytest.approx([0.8, 0.8], abs=0.15)


def test_clutter_makes_no_rooms():
    legs = [(x, y, x + 0.05, y + 0.05) for x in np.arange(0.8, 4.5, 0.7) for y in (1, 1.8, 2.6)]
    plan = find_rooms(space_of(draw([(0, 0, 5, 4)], [*legs, (2, 1.5, 3.2, 2.2)])))
    assert (len(plan.rooms), len(plan.doors)) == (1, 0)


def test_an_open_hall_and_a_long_corridor_are_one_room_of_several_pieces():
    hall = find_rooms(space_of(draw([(0, 0, 14, 10)], size=(14, 10))))
    assert all(10 < area <= 30 for area in np.bincount(hall.labels.cells.ravel() + 1)[1:] * 0.05**2)
    corridor = find_rooms(space_of(draw([(0, 0, 30, 1)], size=(30, 1))))
    assert corridor.labels.cells.max() + 1 == 4
    assert all((len(plan.rooms), len(plan.doors)) == (1, 0) for plan in (hall, corridor))


def test_a_gap_too_narrow_for_the_robot_is_no_door():
    assert not find_rooms(space_of(three_rooms(), radius=0.4)).doors


def test_a_map_with_no_space_has_no_rooms():
    assert not find_rooms(space_of(draw([]))).rooms


def test_the_bundled_house_has_the_rooms_that_were_drawn():
    path = find_map("house")
    hints = load_room_hints(rooms_file_for(path))
    assert len(find_rooms(space_of(load_map(path))).rooms) == 7
    plan = find_rooms(space_of(load_map(path)), hints)
    assert sorted(room.name for room in plan.rooms) == sorted(room.name for room in hints.rooms)
    assert len(plan.doors) == 7


def test_every_real_piece_is_connected_and_bounded(data):
    paths = [path for path in sorted(data.glob("maps/*/*.yaml")) if "invalid" not in path.name]
    assert paths
    for path in paths:
        space = space_of(load_map(path))
        plan = find_rooms(space)
        assert plan.rooms, path
        assert all(plan.room_at(*room.centre) is room for room in plan.rooms)
        pieces = (plan.labels.cells + 1) * space.mask
        rooms = resample(plan.room_labels, plan.labels, outside=-1)
        for number, box in enumerate(ndimage.find_objects(pieces), 1):
            drivable = pieces[box] == number
            assert len(np.unique(rooms[box][drivable])) == 1, path
            assert ndimage.label(drivable, np.ones((3, 3)))[1] == 1, path
            assert drivable.sum() * 0.05**2 <= 30, path


def test_points_name_merge_and_split_rooms(tmp_path):
    plan = hinted(
        tmp_path,
        "rooms:\n  suite: {points: [[1, 1], [4, 1]]}\n  desk: [7, 0.6]\n  bed: [8.6, 2.6]\n",
    )
    assert plan.room_at(*WEST) is plan.room_at(*MIDDLE)
    assert [plan.room_at(*p).name for p in (WEST, (7, 0.6), (8.6, 2.6))] == ["suite", "desk", "bed"]
    assert plan.room_at(*CLOSET).name.startswith("room ")


def test_a_polygon_overrides(tmp_path):
    plan = hinted(tmp_path, "rooms:\n  101: {polygon: [[0, 0], [1.5, 0], [1.5, 3], [0, 3]]}\n")
    assert plan.room_at(1.3, 1.5).name == "101"
    assert plan.room_at(1.7, 1.5).name != "101"
    assert len(plan.doors) == 3


def test_the_file_sets_options(tmp_path):
    assert len(hinted(tmp_path, "max_door_width: 0.5\n").rooms) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("room: {}", "did you mean 'rooms'"),
        ("rooms: {a: [3.15, 0.5]}", "of 'a' is not free space"),
        ("rooms: {a: [1]}", r"room 'a' must be a list \[x, y\]"),
        ("rooms: {a: {polygon: [[0, 0], [1, 1]]}}", "at least 3"),
        ("rooms: {a: {polygon: [[50, 0], [51, 1], [50, 1]]}}", "'a' has no drivable space"),
        ("max_room_area: -1", "max_room_area must be between"),
    ],
)
def test_a_faulty_rooms_file_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"map.rooms.yaml.*{cause}"):
        hinted(tmp_path, text)


@pytest.mark.parametrize(
    ("start", "goal", "code"),
    [
        (WEST, WALL, ErrorCode.GOAL_OCCUPIED),
        (WEST, (-1, 1), ErrorCode.GOAL_OUTSIDE_MAP),
        (WEST, (1e300, 1), ErrorCode.GOAL_OUTSIDE_MAP),
        (WEST, CLOSET, ErrorCode.GOAL_UNREACHABLE),
        (WEST, (9.42, 1.5), ErrorCode.GOAL_UNREACHABLE),
        (WEST, (0.11, 0.11), ErrorCode.GOAL_OCCUPIED),
        (WEST, (math.nan, 1), ErrorCode.INVALID_INPUT),
        (WALL, WEST, ErrorCode.START_OCCUPIED),
        ((1, 9), WEST, ErrorCode.START_OUTSIDE_MAP),
    ],
)
def test_a_task_that_cannot_be_done_is_refused(flat, start, goal, code):
    with pytest.raises(InputError) as refusal:
        flat.space.goal_point(*goal, start)
    assert refusal.value.code == code


def test_a_goal_by_a_wall_moves_out_to_where_the_robot_fits(flat):
    assert flat.space.goal_point(3.05, 1.0, EAST) == pytest.approx((2.9, 1.0))
