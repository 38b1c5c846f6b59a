"""Keep-out masks."""

from dataclasses import replace

import numpy as np
import pytest
from episodes import drive, episode_of
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scenes import EAST, WEST, draw, three_rooms, write_map

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.storage import load_navigation
from pomdp_planners.sim.search import SearchScene
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.keepout import with_keepout
from pomdp_planners.world.room_hints import NamedRoom, RoomHints

HALL = draw([(0.1, 0.1, 7, 4)], [(0.1, 0.1, 0.6, 0.9)], size=(7.2, 4.2))
ZONE = (2.8, 0.0, 4.4, 2.6)


def mask_of(x0, y0, x1, y1):
    shape = round((y1 - y0) / 0.2), round((x1 - x0) / 0.2)
    return OccupancyGrid(np.full(shape, 100), 0.2, Pose(x0, y0))


def gaps_to(box, trip):
    points = trip.trajectory[:, 1:3]
    return np.hypot(*np.maximum(np.maximum(box[:2] - points, points - box[2:]), 0).T)


@pytest.fixture(scope="module")
def zoned():
    return MapSolver(with_keepout(HALL, mask_of(*ZONE)))


@given(
    st.sampled_from([0.02, 0.05, 0.13, 0.5]),
    st.sampled_from([0, 0.6, np.pi / 2]),
    st.integers(0, 99),
)
def test_a_mask_of_any_placement_covers_its_lethal_cells_and_little_more(resolution, yaw, seed):
    rng = np.random.default_rng(seed)
    grid = OccupancyGrid(np.zeros((30, 40)), 0.05, Pose(1, -1, rng.choice([0, 0.3])))
    origin = grid.origin.compose(Pose(*rng.uniform(-0.1, 0.6, 2), yaw))
    mask = OccupancyGrid(rng.choice([100, 99, 0, -1], (6, 9)), resolution, origin)
    zones = with_keepout(grid, mask).keepout
    rows, columns = np.nonzero(mask.cells == 100)
    inside = [mask.centres(rows + a, columns + b) for a in (-0.45, 0, 0.45) for b in (-0.45, 0.45)]
    marked = replace(grid, cells=np.zeros(grid.cells.shape) if zones is None else zones)
    assert marked.at(inside, outside=1).all()
    centres = mask.to_cells(grid.centres(*np.nonzero(marked.cells)))
    offsets = np.abs(centres[:, None] - np.column_stack([columns, rows]) - 0.5) - 0.5
    assert (offsets.max(axis=2).min(axis=1, initial=np.inf) * resolution < 0.065).all()


def test_the_body_stays_out_and_the_tracker_knows_nothing_of_it(zoned):
    episode = drive(zoned, (1.2, 1.0, 0), (6, 1))
    trip = episode.run()
    assert trip.succeeded((6, 1), 0.25), trip.outcome
    assert gaps_to(ZONE, trip).min() > zoned.robot.radius
    assert episode.tracker.clearance.at(3.6, 1.5) > 1


def test_a_goal_in_a_zone_or_behind_one_is_refused_by_name(zoned):
    with pytest.raises(InputError, match="is in a keep-out zone") as refusal:
        zoned.policy_for(3.6, 1.5)
    assert refusal.value.code == ErrorCode.GOAL_OCCUPIED
    with pytest.raises(InputError, match="too near a keep-out zone"):
        MapSolver(with_keepout(HALL, mask_of(0, 0.4, 8, 2))).policy_for(3.6, 0.25)
    with pytest.raises(InputError, match=r"out of reach.*keep-out zones"):
        MapSolver(with_keepout(HALL, mask_of(3, 0, 4, 5))).space.goal_point(6, 1, (1.2, 1))


@pytest.mark.parametrize("start", [(3.2, 1.2, 0.0), (2.75, 1.2, 1.5)])
def test_a_robot_inside_drives_out_and_stays_out(zoned, start):
    trip = drive(zoned, start, (6, 1)).run()
    assert trip.succeeded((6, 1), 0.25), trip.outcome
    outside = gaps_to(ZONE, trip) > zoned.robot.radius
    assert outside[outside.argmax() :].all()
    assert trip.trajectory[outside.argmax(), 1] < ZONE[0]


def test_a_zone_that_falls_on_a_moving_robot_is_left():
    episode = drive(MapSolver(HALL), (1.2, 1.0, 0), (6, 1))
    while episode.base.pose.x < 3.9:
        episode.step()
    episode.use_map(with_keepout(HALL, mask_of(*ZONE)))
    trip = episode.run()
    assert trip.succeeded((6, 1), 0.25), trip.outcome


def test_a_search_keeps_out_of_a_named_room():
    hints = RoomHints((NamedRoom("bedroom", (EAST,)),))
    maps = MapSolver(with_keepout(three_rooms(), mask_of(6.2, 0, 9.4, 3.2)), hints=hints)
    scene = SearchScene(maps=maps, start=Pose(*WEST), person=(5.5, 2.6), policy="greedy")
    trial = episode_of(scene).trial()
    assert trial.success, trial.failure
    assert "bedroom" in trial.result.unreachable
    assert trial.trip.trajectory[:, 1].max() < 6.2 - maps.robot.radius


def test_the_commands_take_a_mask_file(cli, tmp_path):
    (folder := tmp_path / "mask").mkdir()
    write_map(folder, [[0, 255], [0, 205]], resolution=1.0, origin=[4, 1.2, 0])
    flag = "--keepout mask/map.yaml"
    status, _, message = cli(f"solve map.yaml {flag} --goal 4.5 2")
    assert status == 2
    assert "keep-out zone" in message
    assert cli(f"solve map.yaml {flag} --goal 5.6 2 --out p.npz")[0] == 0
    policy = load_navigation(tmp_path / "p.npz")
    assert policy.solved.grid.keepout.sum() == 20 * 38
    with pytest.raises(InputError, match="another map"):
        policy.check_fits(three_rooms(), policy.solved.robot)
    checks = [cli(f"check map.yaml {more}")[1] for more in (flag, "")]
    assert checks[0]["keepout"] == 20 * 38
    assert checks[0]["fingerprint"] != checks[1]["fingerprint"]

    pictures = []
    for more in (flag, ""):
        assert cli(f"plot map.yaml {more} --out a.png")[0] == 0
        red, green = np.moveaxis(np.asarray(Image.open(tmp_path / "a.png"), int)[..., :2], -1, 0)
        pictures.append((red > green + 50).mean())
    assert pictures[0] > pictures[1] + 0.01
    assert "the keep-out mask" in cli("check map.yaml --keepout absent.yaml")[2]
