"""Search with a camera: the model of views, its optimiser, and the closed loop."""

from itertools import permutations

import numpy as np
import pytest
from episodes import episode_of, everywhere, solve
from scenes import EAST, WEST
from scipy.sparse.csgraph import dijkstra

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.sim.person import FRAME, detect
from pomdp_planners.sim.search import SearchScene
from pomdp_planners.tasks.search.plan import BY_VIEWS
from pomdp_planners.tasks.search.solving import SearchProblem
from pomdp_planners.tasks.search.view_graph import LOOK, UNDERFOOT, view_graph
from pomdp_planners.tasks.search.view_sequences import WayFinder, gains_along, improve
from pomdp_planners.tasks.search.visibility import SEEN
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

CAMERA = {"field_of_view": 70.0, "range": 4.0, "falloff": 0.7}
AFTERWARDS = 60.0


@pytest.fixture(scope="module")
def graph(flat):
    values = {f"detector.{name}": value for name, value in CAMERA.items()}
    return view_graph(solve(SearchProblem(WEST, "online"), flat, values).visibility, flat.space)


def search(maps, seed=0, start=WEST, given=(), **flags):
    detector = tuple(f"{name}={value}" for name, value in CAMERA.items())
    given = everywhere({"search.dwell": 1e6, **dict(given)})
    scene = SearchScene(maps=maps, given=given, start=Pose(*start), detector=detector, **flags)
    return episode_of(scene, seed)


def left_after(graph, nodes, weights):
    """The weights (len(nodes), cells) after each move of a walk, by Bayes' rule."""
    rows = [weights]
    for node in nodes[1:]:
        cells, chances = graph.shown(node)
        rows.append(rows[-1].copy())
        rows[-1][cells] *= 1 - chances
    return np.array(rows)


def test_the_detection_rate_falls_with_range(flat):
    rng, spec = np.random.default_rng(0), DetectorSpec(falloff=0.8, false_alarm_rate=0)
    for distance in (0.5, 2.5):
        person = np.array([0.3 + distance, 1.5])
        seen = [len(detect(flat.grid, spec, Pose(0.3, 1.5), person, rng)) for _ in range(3000)]
        rate = 3 * (1 - 0.8 * (distance / 3) ** 2)
        assert np.mean(seen) == pytest.approx(1 - np.exp(-rate * FRAME), abs=0.025)


def test_a_node_shows_what_the_detector_sees_from_its_pose(flat, graph):
    spec = DetectorSpec(**CAMERA)
    for node in np.random.default_rng(0).integers(graph.moves.shape[0], size=60):
        pose, (cells, chances) = Pose(*graph.poses(np.array([node]))[0]), graph.shown(node)
        distances = np.hypot(*(graph.points - pose[:2]).T)
        seen = spec.sees(flat.grid, pose, graph.points) & (distances > UNDERFOOT)
        seen &= distances <= SEEN * spec.range
        shares = np.bincount(graph.cell, seen) / np.bincount(graph.cell)
        assert set(np.flatnonzero(shares == 1)) <= set(cells) <= set(np.flatnonzero(shares))
        means = (np.bincount(graph.cell, distances) / np.bincount(graph.cell))[cells]
        assert chances == pytest.approx(spec.chances(LOOK, means), abs=0.06)


def test_the_ways_are_the_quickest(graph):
    views = graph.views[::97]
    ways, exact = WayFinder(graph.moves).ways_to(views), dijkstra(graph.moves, indices=[5, 900])
    for start, seconds in zip((5, 900), exact, strict=True):
        for number, view in enumerate(views):
            nodes = ways.nodes(start, number)
            assert graph.moves[nodes[:-1], nodes[1:]].sum() == pytest.approx(seconds[view])


def test_the_rivals_gain_counts_the_way_there_and_nothing_twice(graph):
    weights = np.random.default_rng(0).dirichlet(np.ones(graph.cell.max() + 1))
    before, views = dijkstra(graph.moves, indices=5, return_predecessors=True)[1], graph.views[::97]
    gains_along(views, before, graph.sight, weights, weights.copy(), gains := np.empty(len(views)))
    for view, gain in zip(views, gains, strict=True):
        nodes = [view]
        while before[nodes[0]] >= 0:
            nodes.insert(0, before[nodes[0]])
        assert gain == pytest.approx(1 - left_after(graph, nodes, weights)[-1].sum())


@pytest.mark.parametrize("seed", range(3))
def test_annealing_is_as_good_as_trying_every_order(graph, seed):
    rng = np.random.default_rng(seed)
    ways = WayFinder(graph.moves).ways_to(rng.choice(graph.views, 4, replace=False))
    weights = rng.dirichlet(np.ones(graph.cell.max() + 1))

    def cost(sequence):
        nodes = [5]
        for view in sequence:
            nodes += ways.nodes(nodes[-1], view)[1:]
        missed = left_after(graph, nodes, weights).sum(axis=1)
        return missed[:-1] @ graph.moves[nodes[:-1], nodes[1:]] + AFTERWARDS * missed[-1]

    sequence, found = improve([], 5, ways, graph.sight, weights, AFTERWARDS, 4000, rng)
    assert found == pytest.approx(cost(sequence))
    orders = (order for size in range(1, 5) for order in permutations(range(4), size))
    assert found <= min(map(cost, orders)) + 1e-6


@pytest.mark.parametrize("policy", BY_VIEWS)
@pytest.mark.parametrize("differential", [False, True])
def test_a_camera_finds_someone_behind_it_and_someone_two_rooms_on(flat, policy, differential):
    maps = MapSolver(flat.grid, robot=RobotSpec(differential=differential))
    for person in ((0.4, 1.3), EAST):
        done = search(maps, policy=policy, person=person).trial()
        assert (done.success, done.trip.contacts) == (True, 0)


def test_it_hardly_stops_between_views_and_gives_up_in_an_empty_home(flat):
    done = search(flat, empty=True, given={"detector.false_alarm_rate": 0.0}).trial()
    assert done.trip.outcome.code == ErrorCode.NOT_FOUND
    assert "a chance of 99%" in done.trip.outcome.message or "100%" in done.trip.outcome.message
    assert done.trip.length / done.trip.seconds > 0.35


def test_many_false_alarms_are_looked_at_and_not_reported(flat):
    done = search(flat, empty=True, given={"detector.false_alarm_rate": 0.25}).trial()
    assert (done.trip.outcome.code, done.result.found) == (ErrorCode.NOT_FOUND, False)


def test_the_prior_decides_which_way_it_goes(flat):
    for place in (WEST, EAST):
        prior = (f"{flat.plan.room_at(*place).name}=0.95",)
        x = search(flat, start=(4.6, 1.5), empty=True, prior=prior).run(10).trajectory[-1, 1]
        assert abs(x - place[0]) < 2


def test_it_searches_a_changed_home_among_people(flat):
    done = search(flat, person=EAST, changed=True, people=1).trial()
    assert (done.success, done.trip.contacts) == (True, 0)
