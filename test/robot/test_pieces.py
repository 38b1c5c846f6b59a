"""The pieces that the solver needs, which a user does not see."""

from dataclasses import replace

import numpy as np
import pytest
from episodes import episode_of
from scenes import draw, space_of
from scipy import ndimage
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist

from benchmarks.floor_plans import warehouse
from pomdp_planners.errors import InputError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.storage import load_navigation, save_navigation
from pomdp_planners.robot.people.statements import parse_statement
from pomdp_planners.sim.search import SearchScene
from pomdp_planners.world.floor_plan import find_rooms
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OCCUPIED
from pomdp_planners.world.room_hints import RoomHints
from pomdp_planners.world.segmentation import RoomOptions


@pytest.fixture(scope="module")
def gallery():
    """A room of 20 m, which is two pieces, and a small one at its end."""
    return MapSolver(draw([(0, 0, 20, 2), (20.1, 0, 23, 2), (19, 0.6, 21, 1.4)], size=(23, 2)))


def pieces_of(grid, **options):
    """Return each piece's cells, as whole multiples of 5 cm in the world."""
    labels = find_rooms(space_of(grid), RoomHints(options=RoomOptions(**options))).labels
    cells = ndimage.value_indices(labels.cells, ignore_value=-1).values()
    return [np.rint(labels.centres(*where) / 0.05).astype(int) for where in cells]


@pytest.mark.parametrize("options", [{}, {"max_room_area": 9, "max_room_length": 5}])
def test_the_pieces_of_a_vast_askew_hall_are_bounded_and_cover_it(options):
    racks = [(x, 4, x + 1, 14) for x in (14, 18, 22)]
    grid, limits = draw([(9, 0.1, 30, 18)], racks, size=(29, 29), turn=0.4), RoomOptions(**options)
    pieces = pieces_of(grid, **options)
    assert sum(map(len, pieces)) == space_of(grid).mask.sum()
    assert np.mean([len(cells) for cells in pieces]) * 0.05**2 > limits.max_room_area / 2
    for cells in pieces:
        assert len(cells) * 0.05**2 <= limits.max_room_area
        outline = cells[ConvexHull(cells, qhull_options="QJ").vertices] if len(cells) > 3 else cells
        assert pdist(outline).max(initial=0) * 0.05 <= 1.01 * limits.max_room_length
        image = np.zeros(np.ptp(cells, axis=0) + 1, bool)
        image[tuple((cells - cells.min(axis=0)).T)] = True
        assert ndimage.label(image, np.ones((3, 3)))[1] == 1


def test_a_changed_cell_or_a_grown_side_moves_only_the_cuts_near_it():
    whole = warehouse(50)
    specked = whole.cells.copy()
    specked[610, 690] = OCCUPIED
    cropped = replace(whole, cells=whole.cells[:, 137:], origin=Pose(137 * 0.05, 0))
    before = {cells.tobytes() for cells in pieces_of(whole)}
    for grid, x, most in ((replace(whole, cells=specked), 34.5, 3), (cropped, 6.85, 25)):
        changed = [cells for cells in pieces_of(grid) if cells.tobytes() not in before]
        assert 0 < len(changed) <= most < len(before) / 3
        assert max(np.abs(cells[:, 0] * 0.05 - x).min() for cells in changed) < 15


def test_a_prior_and_a_statement_mean_the_whole_room(gallery):
    floor = gallery.floor_around((1, 1))
    assert (floor.names, len(floor.piece_names)) == (("room 1", "room 2"), 3)
    weights = floor.by_point(floor.prior({"room 1": 0.7}))
    in_gallery = floor.points[:, 0] < 19.9
    assert weights[in_gallery].sum() == pytest.approx(0.7, abs=0.01)
    assert np.ptp(weights[in_gallery]) < 1e-12
    said = parse_statement("she is in room 1", floor)
    assert said.holds(floor.points, floor.room, floor, Pose(), 1.0)[in_gallery].all()
    with pytest.raises(InputError, match="names no room 'room 3'"):
        floor.prior({"room 3": 0.5})


def test_a_search_reports_rooms(gallery):
    scene = SearchScene(maps=gallery, start=Pose(8, 1), person=(22.5, 0.3), policy="greedy")
    episode = episode_of(scene)
    episode.run(1)
    task = episode.task
    assert (task.feedback().rooms, task.feedback().searching) == (("room 1", "room 2"), "room 1")
    pieces = task.controller.person.pieces
    assert task.feedback().probabilities == pytest.approx((pieces[0] + pieces[1], pieces[2]))
    task.controller.visited[:] = [0, 1, 2, 1]
    assert task.result().visited == ("room 1", "room 2", "room 1")


def test_a_stored_map_keeps_its_rooms_and_its_pieces(gallery, tmp_path):
    save_navigation(gallery.solved, tmp_path / "map.npz")
    plan = load_navigation(tmp_path / "map.npz").plan
    places = [(1, 1), (19, 1), (22, 1)]
    assert [plan.room_at(*place).name for place in places] == ["room 1", "room 1", "room 2"]
    assert sorted(plan.labels.at(places, outside=-1)) == [0, 1, 2]
