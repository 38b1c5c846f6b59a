import json

import numpy as np
import pytest
from scenes import EAST, WEST, draw, three_rooms

from pomdp_planners import Mixture
from pomdp_planners.errors import InputError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.robot.driving.storage import load_navigation, save_navigation
from pomdp_planners.world.robot_spec import RobotSpec


@pytest.fixture
def stored(flat, tmp_path):
    save_navigation(flat.policy_for(*EAST), tmp_path / "east.npz")
    return tmp_path / "east.npz"


def test_a_stored_policy_acts_as_the_original(flat, stored):
    original, loaded = flat.policy_for(*EAST), load_navigation(stored)
    routes = [
        PolicyRoutePlanner(p).route(Mixture([1], [WEST], 0.01 * np.eye(2)), 30, None)
        for p in (original, loaded)
    ]
    assert np.array_equal(routes[0].points, routes[1].points)
    assert routes[0].seconds_to_goal == routes[1].seconds_to_goal
    assert loaded.solved.plan.rooms == original.solved.plan.rooms
    assert loaded.solved.plan.doors == original.solved.plan.doors


def test_a_map_of_one_room(tmp_path):
    solver = MapSolver(draw([(0, 0, 3, 3)]))
    save_navigation(solver.solved, tmp_path / "none")
    assert load_navigation(tmp_path / "none").subtasks == {}
    save_navigation(solver.policy_for(1, 1), tmp_path / "one")
    assert load_navigation(tmp_path / "one").reaches_goal.all()


def test_another_map_or_robot_is_refused(stored):
    policy = load_navigation(stored)
    policy.check_fits(three_rooms(), RobotSpec())
    with pytest.raises(InputError, match="east was solved for another map"):
        policy.check_fits(three_rooms(origin=(0, 1, 0)), RobotSpec(), "east")
    with pytest.raises(InputError, match=r"radius=0\.2"):
        policy.check_fits(three_rooms(), RobotSpec(radius=0.2))


@pytest.mark.parametrize("share", [0.0, 0.1, 0.5, 0.9])
def test_damage_is_noticed(stored, share):
    content = bytearray(stored.read_bytes())
    at = int(share * len(content))
    for damaged in (content[:at], content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]):
        stored.write_bytes(damaged)
        with pytest.raises(InputError, match=r"east\.npz"):
            load_navigation(stored)


@pytest.mark.parametrize(
    ("change", "cause"), [({"version": 2}, "version 2"), ({"kind": "x"}, "'x'")]
)
def test_a_later_format_is_refused(stored, change, cause):
    arrays = dict(np.load(stored))
    header = json.loads(arrays["header"].tobytes()) | change
    np.savez(stored, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(InputError, match=cause):
        load_navigation(stored)


def test_a_failed_write_leaves_the_old_file(flat, stored, monkeypatch):
    def full_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    before = stored.read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(InputError, match="No space left"):
        save_navigation(flat.solved, stored)
    assert stored.read_bytes() == before
    assert list(stored.parent.iterdir()) == [stored]
