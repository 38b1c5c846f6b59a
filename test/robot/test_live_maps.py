"""A map that changes during a task, and specks under the robot."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest
from episodes import drive, episode_of
from scenes import EAST, MIDDLE, WEST, draw, furnished, three_rooms

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.robot.driving import cache
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.map_feed import MapFeed
from pomdp_planners.robot.solving import PolicyFuture
from pomdp_planners.sim.dock import DockScene
from pomdp_planners.sim.intercept import InterceptScene
from pomdp_planners.sim.mission import MissionScene
from pomdp_planners.sim.search import SearchScene
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OCCUPIED, UNKNOWN, OccupancyGrid
from pomdp_planners.world.robot_spec import RobotSpec

START = (*WEST, 0.4)
SECOND_DOOR = (6.1, 0.3, 6.4, 1.3)


def painted(grid, box, value=OCCUPIED):
    x, y = np.moveaxis(grid.centres(*np.indices(grid.cells.shape)), -1, 0)
    inside = (x > box[0]) & (x < box[2]) & (y > box[1]) & (y < box[3])
    return replace(grid, cells=np.where(inside, value, grid.cells))


def with_cell(grid, x, y, value=OCCUPIED):
    return painted(grid, (x, y, x + 0.05, y + 0.05), value)


def grown(grid, left, below):
    """The same floor on a larger image, with a new closet in its corner."""
    cells = np.pad(grid.cells, ((below, 0), (left, 0)), constant_values=UNKNOWN)
    cells[1:12, 1:12] = 0
    shift = Pose(-left * grid.resolution, -below * grid.resolution)
    return OccupancyGrid(cells, grid.resolution, grid.origin.compose(shift))


def run_with_maps(episode, maps, period=2.0, delay=1.5, limit=90):
    """Give the robot a map every `period` s. The solver answers only after `delay` s."""
    solve, answers, due, maps = episode.context.submit, [], period, iter(maps)

    def submit(problem):
        for _, future, _ in answers:
            future.cancel()
        answers[:] = [(episode.base.time + delay, PolicyFuture(), solve(problem))]
        return answers[0][1]

    episode.step(), episode.step()
    episode.context.submit = submit
    while not episode.task.outcome and episode.base.time < limit:
        episode.step()
        if episode.base.time > due and (grid := next(maps, None)):
            due += period
            episode.use_map(grid)
        if answers and episode.base.time > answers[0][0]:
            _, future, answer = answers.pop()
            error = answer.exception()
            future.set_exception(error) if error else future.set_result(answer.result())
    return episode.run(limit)


def flickering(grid):
    return (with_cell(grid, 0.1 + 0.05 * number, 3.05) for number in range(50))


@pytest.mark.parametrize("robot", [RobotSpec(), RobotSpec(radius=0.22)])
def test_only_the_rooms_that_changed_are_solved_again(robot):
    first = MapSolver(three_rooms(origin=(1.3, -2.0, 0.4)), robot=robot)
    assert first.prepare() == 4
    cells = first.grid.cells.copy()
    cells[30, 160] = OCCUPIED  # in the east room, which has one exit
    assert first.updated(replace(first.grid, cells=cells)).prepare() == 1
    moved = first.updated(grown(replace(first.grid, cells=cells), 33, 17))
    assert moved.prepare() == 0

    model = moved.solved.model
    for index, inherited in moved.solved.subtasks.items():
        afresh = moved._solver.for_gate(model, index)
        assert np.array_equal(inherited.states, afresh.states)
        assert np.array_equal(inherited.targets, afresh.targets)
        values = [each.policy.vectors.max(axis=0) for each in (inherited, afresh)]
        assert values[0] == pytest.approx(values[1], abs=0.8)


def test_a_hall_keeps_its_pieces_when_it_grows():
    first = MapSolver(draw([(0.1, 0.1, 14, 5)], size=(18, 5.2)))
    first.prepare()
    longer = first.updated(draw([(0.1, 0.1, 17.5, 5)], size=(18, 5.2)))
    before, after = first.solved.lattice, longer.solved.lattice
    west = before.points[before.region == before.region[0]]
    assert after.points[after.region == after.region[0]] == pytest.approx(west)


def test_changed_cells_and_a_growing_map_cost_no_stop(flat):
    grid = flat.grid
    maps = [with_cell(grid, 1.0, 2.9), grown(grid, 33, 17), with_cell(grid, 5.0, 2.5, UNKNOWN)]
    shifted = replace(grid, origin=Pose(0.013, -0.017))  # as when SLAM draws every cell anew
    episode = drive(flat, START, EAST)
    trip = run_with_maps(episode, [*maps, shifted, grid])
    assert trip.succeeded(EAST, 0.25), trip.outcome
    speeds = np.hypot(*np.diff(trip.trajectory[:, 1:3], axis=0).T) / 0.05
    assert speeds[25:-25].min() > 0.1
    assert episode.task.navigator.route_planner.policy.solved is episode.context.maps.solved


def test_a_new_wall_is_respected_before_the_new_policy_has_come():
    """It is on the map alone, so no laser can be what stops the robot."""
    maps = MapSolver(draw([(0.1, 0.1, 7, 4)], [(0.1, 0.1, 0.6, 0.9)], size=(7.2, 4.2)))
    walled = painted(maps.grid, (3.2, 0, 3.3, 2.8))
    episode = drive(maps, (1.2, 1.0, 0), (6, 1))
    episode.tracker.use_map = lambda _: None
    trip = run_with_maps(episode, [walled], period=2.5, delay=12)
    assert trip.succeeded((6, 1), 0.25), trip.outcome
    assert MapSolver(walled).space.clearance.of(trip.trajectory[:, 1:3]).min() > maps.robot.radius


@pytest.mark.parametrize(
    ("box", "code", "words"),
    [
        (SECOND_DOOR, ErrorCode.GOAL_UNREACHABLE, "out of reach"),
        ((7.4, 2.0, 8.0, 2.6), ErrorCode.GOAL_OCCUPIED, "in a wall"),
    ],
)
def test_a_goal_that_the_new_map_rules_out_ends_with_the_cause(flat, box, code, words):
    trip = run_with_maps(drive(flat, START, EAST), [painted(flat.grid, box)])
    assert trip.outcome.code == code
    assert "the map has changed" in trip.outcome.message
    assert words in trip.outcome.message
    assert trip.seconds < 3


@pytest.mark.parametrize("task", ["search", "intercept", "dock"])
def test_the_other_tasks_go_on(flat, task):
    place = {"maps": flat, "start": Pose(*START)}
    if task == "dock":
        scene = DockScene(goal=(4.6, 0.4), policy="straight", **place)
    elif task == "search":
        scene = SearchScene(person=EAST, policy="greedy", **place)
    else:
        scene = InterceptScene(person=EAST, baseline=True, **place)
    episode = episode_of(scene)
    trip = run_with_maps(episode, flickering(flat.grid), period=3.0, delay=0.5)
    assert episode.context.maps is not flat
    assert not episode.truth.failure(trip, episode.task.result())
    assert trip.contacts == 0


def test_a_search_leaves_out_a_room_that_is_shut_meanwhile(flat):
    scene = SearchScene(maps=flat, start=Pose(*START), person=MIDDLE, policy="tour")
    episode = episode_of(scene)
    trip = run_with_maps(episode, [painted(flat.grid, SECOND_DOOR)], period=0.5, delay=0.2)
    assert episode.task.result().found, trip.outcome


def test_a_mission_passes_a_waypoint_that_the_new_map_covers(flat, tmp_path):
    (path := tmp_path / "s.yaml").write_text("task: exposure\ngoals: [[4.6, 1.5]]\n")
    given = {"solver_server": {"mission.descents": 2}}
    episode = episode_of(
        MissionScene(maps=flat, start=Pose(*START), scenario=str(path), given=given)
    )
    while episode.task.controller is None:
        episode.step()
    covered = episode.task.controller.destination
    episode.use_map(with_cell(flat.grid, *covered))
    episode.step()
    assert episode.context.maps.space.clearance.at(*episode.task.controller.destination) > 0.19
    trip = run_with_maps(episode, flickering(flat.grid), period=3.0)
    assert trip.succeeded(MIDDLE, 0.25), trip.outcome


def test_a_burst_of_maps_is_two_jobs_and_a_refused_map_names_its_cause():
    class Later(Executor):
        def submit(self, job, *arguments):
            jobs.append((Future(), job, arguments))
            return jobs[-1][0]

    def finish():
        future, job, arguments = jobs[-1]
        try:
            future.set_result(job(*arguments))
        except InputError as error:
            future.set_exception(error)
        return feed.take()

    jobs, feed, grids = [], MapFeed(RobotSpec(), Later()), list(flickering(three_rooms()))
    for grid in grids:
        feed.offer(grid)
    assert feed.take() is None
    assert [finish().grid, finish().grid] == [grids[0], grids[-1]]
    assert (len(jobs), feed.taken) == (2, len(grids))
    feed.offer(replace(grids[0], resolution=50.0))
    with pytest.raises(InputError, match="Is its resolution right"):
        finish()


def test_the_cache_does_not_grow_without_bound(tmp_path, monkeypatch):
    maps = MapSolver(draw([(0.1, 0.1, 3, 3.1), (3.1, 0.1, 6, 3), (2, 1, 4, 2)]), cache=tmp_path)
    maps.prepare()
    (first,) = tmp_path.iterdir()
    for x in (0.5, 1.0):
        assert maps.updated(with_cell(maps.grid, x, 2.0)).prepare() == 1
    assert list(tmp_path.iterdir()) == [first]

    monkeypatch.setattr(cache, "MAX_BYTES", first.stat().st_size + 1000)
    (own := tmp_path / "mine.npz").write_text("the user's")
    MapSolver(maps.grid, seed=1, cache=tmp_path).prepare()
    assert (first.exists(), own.exists(), len(list(tmp_path.iterdir()))) == (False, True, 2)


@pytest.mark.parametrize(
    ("start", "box", "value"),
    [
        (START, (1.5, 1.5, 1.55, 1.55), OCCUPIED),
        (START, (1.35, 1.35, 1.65, 1.65), UNKNOWN),
        ((3.15, 2.3, 0), (3.1, 2.25, 3.2, 2.35), OCCUPIED),  # which shuts the door on the map
        ((1.5, 0.27, 0), (0, 0, 0, 0), OCCUPIED),  # within the safety margin
    ],
)
def test_the_robot_drives_off_a_speck(start, box, value):
    trip = drive(MapSolver(painted(furnished(), box, value)), start, MIDDLE).run()
    assert trip.succeeded(MIDDLE, 0.25), trip.outcome
    assert trip.contacts == 0


def test_a_pillar_is_no_speck():
    with pytest.raises(InputError) as refusal:
        drive(MapSolver(painted(three_rooms(), (1.35, 1.35, 1.65, 1.65))), START, MIDDLE)
    assert refusal.value.code == ErrorCode.START_OCCUPIED
